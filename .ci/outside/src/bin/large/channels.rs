//! The channels. The compiler cannot tell which kind an end belongs to, so each call has the code of all.

use std::hint::black_box;
use std::pin::pin;
use std::task::Poll;

use futures_core::Stream;
use unlatched::blocking::{
    Receiver, SendError, SendTimeoutError, Sender, TrySendError, channel, select, unbounded,
};

use crate::rendezvous::offered;
use crate::{MOMENT, calls, context, expect, value};

type Ends<const N: usize> = (Sender<[u8; N]>, Receiver<[u8; N]>);

/// Puts `value(1)` in.
#[inline(never)]
fn fill<const N: usize>(ends: Ends<N>) -> Ends<N> {
    assert!(ends.0.send(value(1)).is_ok());
    ends
}

#[inline(never)]
fn full<const N: usize>() -> Ends<N> {
    fill(channel(1))
}

/// A bounded channel and an unbounded one, each with a value in it.
#[inline(never)]
fn both<const N: usize>() -> [Ends<N>; 2] {
    [full(), fill(unbounded())]
}

calls! {
    "send": (sender, _) = full::<N>() => {
        expect(sender.send(value(2)).as_ref().err().map(|SendError(unsent)| unsent), 2)
    },
    "try_send": (sender, _receiver) = full::<N>() => match &sender.try_send(value(2)) {
        Err(TrySendError::Full(unsent)) => expect(Some(unsent), 2),
        _ => panic!("the channel was full"),
    },
    "try_send, repeated": (sender, receiver) = full::<N>() => {
        let mut unsent = value(2);
        while let Err(TrySendError::Full(refused)) = sender.try_send(unsent) {
            unsent = refused;
            discard_one(&receiver);
        }
        assert!(sender.is_full());
    },
    "send_timeout": (sender, _receiver) = full::<N>() => match &sender.send_timeout(value(2), MOMENT) {
        Err(SendTimeoutError::Timeout(unsent)) => expect(Some(unsent), 2),
        _ => panic!("the channel was full"),
    },
    "force_send": (sender, _receiver) = full::<N>() => match &sender.force_send(value(2)) {
        Ok(displaced) => expect(displaced.as_ref(), 1),
        Err(_) => panic!("the channel had a receiver"),
    },
    "send_async": (sender, _receiver) = full::<N>() => {
        assert!(pin!(sender.send_async(value(2))).poll(&mut context()).is_pending())
    },
    "SendFuture::into_inner": (sender, _receiver) = full::<N>() => {
        expect(sender.send_async(value(2)).into_inner().as_ref(), 2)
    },
    "recv": channels = both::<N>() => for (_sender, receiver) in channels {
        expect(receiver.recv().as_ref().ok(), 1);
    },
    "try_recv": channels = both::<N>() => for (_sender, receiver) in channels {
        expect(receiver.try_recv().as_ref().ok(), 1);
    },
    "recv_timeout": channels = both::<N>() => for (_sender, receiver) in channels {
        for is_there in [true, false] {
            assert_eq!(black_box(&receiver.recv_timeout(MOMENT)).is_ok(), is_there);
        }
    },
    "recv_async": channels = both::<N>() => for (_sender, receiver) in channels {
        match &pin!(receiver.recv_async()).poll(&mut context()) {
            Poll::Ready(received) => expect(received.as_ref().ok(), 1),
            Poll::Pending => panic!("the channel had a value"),
        }
    },
    "RecvStream": channels = both::<N>() => for (_sender, receiver) in channels {
        match &pin!(receiver.into_stream()).poll_next(&mut context()) {
            Poll::Ready(received) => expect(received.as_ref(), 1),
            Poll::Pending => panic!("the channel had a value"),
        }
    },
    "select!": [(_, first), (_, second)] = both::<N>() => select! {
        recv(first) -> received => expect(received.as_ref().ok(), 1),
        recv(second) -> received => expect(received.as_ref().ok(), 1),
        default => panic!("the channels had values"),
    },
    "select!, waiting": ((_sender, idle), offered) = (unbounded::<[u8; N]>(), offered::<N>()) => select! {
        recv(idle) -> _ => panic!("nothing was sent"),
        recv(offered) -> received => expect(received.as_ref().ok(), 1),
    },
    "Receiver::iter": (_, receiver) = full::<N>() => expect(receiver.iter().next().as_ref(), 1),
    "Receiver::try_iter": (_, receiver) = full::<N>() => expect(receiver.try_iter().next().as_ref(), 1),
    "Receiver::into_iter": (_, receiver) = full::<N>() => expect(receiver.into_iter().next().as_ref(), 1),
    "Receiver::drop": channels = both::<N>() => for (sender, receiver) in channels {
        drop(receiver);
        assert!(sender.is_empty());
    },
}

#[inline(never)]
fn discard_one<const N: usize>(receiver: &Receiver<[u8; N]>) {
    assert!(receiver.try_recv().is_ok());
}
