// Some other library of the host's, which has a thread-local.
static __thread int uses;

int other_use(void) { return ++uses; }
