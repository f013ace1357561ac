//! `select!`. The macro only gathers the arms: `wait_queue::blocking` has the protocol.

#![allow(missing_docs, missing_debug_implementations, reason = "only the macro names these")]

use std::sync::mpsc::RecvError;
use std::time::Duration;

use super::Receiver;
use super::channel::Receiving;
use super::wait_queue::{AnyRequest, try_any, wait_for_any};
use crate::memory::InPlace;
use crate::sys::Deadline;

/// Blocks until one of several receivers has a result, and runs that arm. It has crossbeam-channel's syntax.
///
/// | arm | runs |
/// | --- | --- |
/// | `recv(receiver) -> result => body` | with what [`recv`](Receiver::recv) would return: a value, or an error once that channel is closed and empty |
/// | `default => body` | at once, if there is a moment at which no receiver has a result |
/// | `default(timeout) => body` | if none has within that `Duration` |
///
/// Exactly one arm takes effect, and the other channels keep their values. Of several that are ready, any
/// may be chosen, and none is starved. A closed channel is always ready, so leave the loop or stop
/// selecting on it. The receivers may have different types and capacities, and a body may move them.
///
/// There are no `send` arms. It blocks the thread: a task selects over
/// [`recv_async`](Receiver::recv_async) with its runtime's macro. It allocates only to sleep.
///
/// ```
/// use std::time::Duration;
/// use unlatched::blocking::{channel, select, unbounded};
///
/// let ((post, jobs), (stop, stopped)) = (unbounded(), channel::<()>(0));
/// let worker = std::thread::spawn(move || {
///     loop {
///         select! {
///             recv(jobs) -> job => println!("job {}", job.unwrap()),
///             recv(stopped) -> _ => break,
///             default(Duration::from_secs(1)) => println!("idle"),
///         }
///     }
/// });
/// post.send(1).unwrap();
/// stop.send(()).unwrap();
/// worker.join().unwrap();
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    ($($arms:tt)*) => { $crate::__select_arms!([] [] $($arms)*) };
}

/// Takes one arm at a time, into `[the receiving arms] [the default arm]`. Each step names a `room` of
/// its own, which hygiene keeps apart from the others. A body is tried as an expression first, since one may
/// begin with a block.
#[doc(hidden)]
#[macro_export]
macro_rules! __select_arms {
    ($arms:tt $default:tt , $($rest:tt)*) => { $crate::__select_arms!($arms $default $($rest)*) };
    ([$($arms:tt)*] $default:tt recv($receiver:expr $(,)?) -> $result:pat => $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select_arms!([$($arms)* (room, $receiver, $result, $body)] $default $($($rest)*)?)
    };
    ([$($arms:tt)*] $default:tt recv($receiver:expr $(,)?) -> $result:pat => $body:block $($rest:tt)*) => {
        $crate::__select_arms!([$($arms)* (room, $receiver, $result, $body)] $default $($rest)*)
    };
    ($arms:tt [] default $(($($timeout:expr $(,)?)?))? => $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select_arms!($arms [($($($timeout)?)?) $body] $($($rest)*)?)
    };
    ($arms:tt [] default $(($($timeout:expr $(,)?)?))? => $body:block $($rest:tt)*) => {
        $crate::__select_arms!($arms [($($($timeout)?)?) $body] $($rest)*)
    };
    ($arms:tt [$($default:tt)+] default $($rest:tt)*) => {
        ::core::compile_error!("`select!` has at most one `default` arm")
    };
    ($arms:tt $default:tt send $($rest:tt)*) => {
        ::core::compile_error!("this `select!` has no `send` arms: use `try_send` or `send_timeout`")
    };
    ([] []) => { ::core::compile_error!("`select!` needs at least one arm") };
    ($arms:tt []) => {
        $crate::__select_arms!(@run $arms ::core::option::Option::Some(::core::time::Duration::MAX),
            ::core::unreachable!("a wait with no deadline ends only with a result"))
    };
    ($arms:tt [() $body:expr]) => { $crate::__select_arms!(@run $arms ::core::option::Option::None, $body) };
    ($arms:tt [($timeout:expr) $body:expr]) => {
        $crate::__select_arms!(@run $arms ::core::option::Option::Some($timeout), $body)
    };
    (@run [$(($room:ident, $receiver:expr, $result:pat, $body:expr))*] $timeout:expr, $default:expr) => {{
        $(let mut $room = $crate::blocking::__private::Room::empty();)*
        // The receivers are borrowed for this statement alone.
        let _chosen = $crate::blocking::__private::select(&mut [$($room.arm(&$receiver).request()),*], $timeout);
        let mut _indices = 0_usize..;
        $(if _chosen == ::core::iter::Iterator::next(&mut _indices) {
            // Named, so that a value which the pattern ignores lives until the body ends, as in a `match`.
            let _result = $room.result();
            let $result = _result;
            $body
        } else)* {
            $default
        }
    }};
    ($arms:tt $default:tt $($rest:tt)+) => {
        ::core::compile_error!("an arm of `select!` is `recv(receiver) -> result => body`, `default => body` or `default(timeout) => body`")
    };
}

/// Where an arm's value goes. It does not borrow the receiver.
pub struct Room<T>(InPlace<T>);

/// An arm's request, while the macro waits.
pub struct Arm<'a, T>(Receiving<'a, T>);

impl<T> Room<T> {
    #[inline]
    pub fn empty() -> Self {
        Self(InPlace::empty())
    }

    #[inline]
    pub fn arm<'a>(&'a mut self, receiver: &'a Receiver<T>) -> Arm<'a, T> {
        Arm(receiver.receiving(&mut self.0))
    }

    /// For the arm that was chosen.
    #[inline]
    pub fn result(&mut self) -> Result<T, RecvError> {
        if self.0.is_full() { Ok(self.0.take()) } else { Err(RecvError) }
    }
}

impl<T> Arm<'_, T> {
    #[inline]
    pub fn request(&mut self) -> AnyRequest<'_> {
        self.0.queue().any(&mut self.0)
    }
}

/// The index of the arm that has a result. With no timeout it does not wait, and needs no clock.
#[inline]
pub fn select(arms: &mut [AnyRequest<'_>], timeout: Option<Duration>) -> Option<usize> {
    match timeout {
        None => try_any(arms),
        Some(Duration::MAX) => wait_for_any(arms, || Deadline::Never),
        Some(timeout) => wait_for_any(arms, || Deadline::after(timeout)),
    }
}
