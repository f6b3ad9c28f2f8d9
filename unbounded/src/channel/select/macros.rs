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
/// Among the arms that can go ahead, each is as likely as any other. To turn an arm off, give it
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
    (@head $read:tt recv($end:expr $(,)?) -> $result:pat => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (recv Receiver Receiving $end, (), $result) $($rest)+)
    };
    (@head $read:tt send($end:expr, $message:expr $(,)?) -> $result:pat => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (send Sender Sending $end, ($message), $result) $($rest)+)
    };
    (@head ($order:ident $arms:tt [$($default:tt)+]) default $($rest:tt)*) => {
        ::core::compile_error!("`select!` can have only one `default` arm")
    };
    (@head $read:tt default $(())? => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (default $crate::raw::select::Patience::None) $($rest)+)
    };
    (@head $read:tt default($timeout:expr $(,)?) => $($rest:tt)+) => {
        $crate::__select_arms!(@body $read (default $crate::raw::select::patience_for($timeout)) $($rest)+)
    };
    (@head ($order:ident [] [])) => {
        ::core::compile_error!("`select!` needs an arm")
    };
    (@head ($order:ident $arms:tt [])) => {
        $crate::__select_arms!(
            @bind $order [] (0) $arms [$crate::raw::select::Patience::Until(::core::option::Option::None), ::core::unreachable!()]
        )
    };
    (@head ($order:ident $arms:tt $default:tt)) => {
        $crate::__select_arms!(@bind $order [] (0) $arms $default)
    };
    (@head $read:tt $($rest:tt)+) => {
        ::core::compile_error!(
            "an arm of `select!` begins with `recv(receiver) -> result =>`, \
             `send(sender, message) -> result =>`, `default =>` or `default(timeout) =>`"
        )
    };

    (@body ($order:ident $arms:tt []) (default $patience:expr) $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select_arms!(@head ($order $arms [$patience, $body]) $($($rest)*)?)
    };
    (@body ($order:ident [$($arms:tt)*] $default:tt) $head:tt $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select_arms!(@head ($order [$($arms)* ($head $body)] $default) $($($rest)*)?)
    };
    (@body $read:tt $head:tt $body:block $($rest:tt)+) => {
        $crate::__select_arms!(@body $read $head $body, $($rest)+)
    };

    // A `match` keeps the temporaries of an end alive, and each level's `end` is a name of its own.
    (
        @bind $order:ident [$($bound:tt)*] $index:tt
        [(($kind:ident $type:ident $state:ident $end:expr, $message:tt, $result:pat) $body:expr) $($arms:tt)*]
        $default:tt
    ) => {
        match $end {
            ref end => {
                let end: &$crate::channel::$type<_> = end;
                $crate::__select_arms!(
                    @bind $order [$($bound)* ($kind $state end $index $message $result, $body)] ($index + 1)
                    [$($arms)*] $default
                )
            }
        }
    };
    (
        @bind $order:ident [$(($kind:ident $state:ident $end:ident $index:tt ($($message:expr)?) $result:pat, $body:expr))*] $count:tt
        [] [$patience:expr, $default:expr]
    ) => {{
        let selected = $crate::raw::select::select(
            &mut [$($crate::raw::select::$kind($end, $index)),*],
            $crate::raw::select::Order::$order,
            $patience,
        );
        // Each branch moves the selection before its body, which is then free to drop the ends.
        $(if selected.as_ref().is_some_and(|selected| selected.index() == $index) {
            let $result = $crate::raw::select::$state::new(selected.unwrap(), $end).finish($($message)?);
            $body
        } else)* {
            ::core::mem::drop(selected);
            $default
        }
    }};
}
