//! The wait-free list that links wCQ rings by turn.
