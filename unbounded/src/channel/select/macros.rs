//! `select!` and `select_biased!`.

/// Waits for the first of several sends and receives, and runs its arm.
///
/// | Arm | Runs when |
/// |---|---|
/// | `recv(receiver) -> result => body` | A message has come, or the channel is closed and empty |
/// | `send(sender, message) -> result => body` | There is room, or the channel is closed. `message` is evaluated only then |
/// | `default => body` | No other arm can go ahead now |
/// | `default(timeout) => body` | None could within `timeout` |
///
/// Among the arms that can go ahead, each is as likely as any other. If none can, it runs the first
/// that becomes able to. To turn an arm off, give it
/// [`never()`](crate::channel::never).
///
/// ```
/// use std::time::Duration;
/// use wcq_unbounded::channel::{bounded, select, unbounded};
///
/// let (jobs, waiting) = unbounded();
/// let (_stop, stopped) = bounded::<()>(0);
/// jobs.send(21).unwrap();
/// let outcome = select! {
///     recv(waiting) -> job => job.unwrap() * 2,
///     recv(stopped) -> _ => 0,
///     default(Duration::from_secs(1)) => -1,
/// };
/// assert_eq!(outcome, 42);
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    ($($arms:tt)*) => {
        $crate::__select_arms!(@head (Random [] []) $($arms)*)
    };
}

/// As [`select!`](crate::channel::select!), but among the arms that can go ahead it runs the first.
///
/// ```
/// use wcq_unbounded::channel::{select_biased, unbounded};
///
/// let ((urgent, first), (usual, second)) = (unbounded(), unbounded());
/// usual.send("later").unwrap();
/// urgent.send("now").unwrap();
/// let message = select_biased! {
///     recv(first) -> message => message,
///     recv(second) -> message => message,
/// };
/// assert_eq!(message, Ok("now"));
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __select_biased {
    ($($arms:tt)*) => {
        $crate::__select_arms!(@head (Given [] []) $($arms)*)
    };
}

/// Internal. It reads each arm's head and body into `(order [arms] [default])`, binds each arm's
/// end to a name, and then selects.
#[doc(hidden)]
#[macro_export]
macro_rules! __select_arms {
    (@head $read:tt recv($($given:tt)+) -> $result:pat => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (Receiver RecvEnd ($($given)+) $result) $($rest)+)
    };
    (@head $read:tt send($($given:tt)+) -> $result:pat => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (Sender SendEnd ($($given)+) $result) $($rest)+)
    };
    (@head ($order:ident $arms:tt [$($default:tt)+]) default $($rest:tt)*) => {
        ::core::compile_error!("`select!` can have only one `default` arm")
    };
    (@head $read:tt default $(())? => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (default None) $($rest)+)
    };
    (@head $read:tt default($($timeout:tt)+) => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (default For($($timeout)+)) $($rest)+)
    };
    (@head ($order:ident [] [])) => {
        ::core::compile_error!("`select!` needs an arm")
    };
    (@head ($order:ident $arms:tt [])) => {
        $crate::__select_arms!(@bind $order [] () (0) $arms [Endless, ::core::unreachable!()])
    };
    (@head ($order:ident $arms:tt $default:tt)) => {
        $crate::__select_arms!(@bind $order [] () (0) $arms $default)
    };

    (@body ($order:ident $arms:tt []) (default $($patience:tt)+) $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select_arms!(@head ($order $arms [$($patience)+, $body]) $($($rest)*)?)
    };
    (@body ($order:ident [$($arms:tt)*] $default:tt) $head:tt $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select_arms!(@head ($order [$($arms)* ($head $body)] $default) $($($rest)*)?)
    };
    (@body $read:tt $head:tt $body:block $($rest:tt)+) => {
        $crate::__select_arms!(@body $read $head $body, $($rest)+)
    };

    // A `match` keeps the temporaries of an end alive, and each level's `end` is a name of its own.
    (
        @bind $order:ident [$($bound:tt)*] ($($ends:tt)*) $index:tt
        [
            (($type:ident $wrapper:ident ($end:expr $(, $message:expr)? $(,)?) $result:pat) $body:expr)
            $((($later_type:ident $later_wrapper:ident $later:tt $later_result:pat) $later_body:expr))*
        ]
        [$patience:ident $(($($timeout:tt)+))?, $default:expr]
    ) => {
        match $end {
            ref end => {
                let end: &$crate::channel::$type<_> = end;
                let end = $crate::__select_arms!(@wrap $wrapper end $($later)* $(($($timeout)+))?);
                $crate::__select_arms!(
                    @bind $order [$($bound)* (end $index ($($message)?) $result, $body)]
                    ($($ends)* end,) ($index + 1)
                    [$((($later_type $later_wrapper $later $later_result) $later_body))*]
                    [$patience $(($($timeout)+))?, $default]
                )
            }
        }
    };
    (
        @bind $order:ident [$(($end:ident $index:tt ($($message:expr)?) $result:pat, $body:expr))*]
        $ends:tt $count:tt [] [$patience:ident $(($($timeout:tt)+))?, $default:expr]
    ) => {{
        let patience = $crate::raw::select::Patience::$patience $(($($timeout)+))?;
        let mut selection = $crate::raw::select::Selection::default();
        let _index = selection.run(
            &mut [$($end.arm($index)),*],
            $crate::raw::select::Order::$order,
            patience,
        );
        // Each branch lets go of the ends before the user's code, which is then free to drop them.
        $(if _index == $index {
            let operation = $end.go_on(&mut selection);
            { let _ends = $ends; }
            // What the pattern does not bind lives until the body ends.
            let result = operation.finish($($message)?);
            let $result = result;
            $body
        } else)* {
            { let _ends = $ends; }
            $default
        }
    }};

    // An end stays borrowed if all that is evaluated after it only names a place. Other code may need
    // to borrow the end's owner mutably, and may even drop the end.
    (
        @wrap $wrapper:ident $end:ident
        $(($(&)? $name:ident $([$at:tt])? $(. $field:tt $([$field_at:tt])?)* $(, $($message:tt)*)?))*
    ) => {
        $crate::raw::select::$wrapper::borrowing($end)
    };
    (@wrap $wrapper:ident $end:ident $($later:tt)*) => {
        $crate::raw::select::$wrapper::sharing($end)
    };

    ($($malformed:tt)*) => {
        ::core::compile_error!(
            "an arm of `select!` begins with `recv(receiver) -> result =>`, \
             `send(sender, message) -> result =>`, `default =>` or `default(timeout) =>`"
        )
    };
}
