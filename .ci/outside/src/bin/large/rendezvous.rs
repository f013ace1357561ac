//! A channel with no room. Its other side runs on a thread with a stack of the usual size.

use std::pin::pin;
use std::task::Poll;
use std::thread::{spawn, yield_now};

use unlatched::blocking::{Receiver, SendTimeoutError, Sender, TrySendError, channel};

use crate::{MOMENT, calls, context, expect, value};

/// A sender whose receiver waits for `value(2)`.
#[inline(never)]
fn awaited<const N: usize>() -> Sender<[u8; N]> {
    let (sender, receiver) = channel(0);
    spawn(move || receiver.iter().for_each(|received| expect(Some(&received), 2)));
    sender
}

/// A receiver whose sender offers `value(1)`.
#[inline(never)]
pub fn offered<const N: usize>() -> Receiver<[u8; N]> {
    let (sender, receiver) = channel(0);
    spawn(move || sender.send(value(1)).is_ok());
    receiver
}

calls! {
    "rendezvous, send": sender = awaited::<N>() => assert!(sender.send(value(2)).is_ok()),
    "rendezvous, try_send": sender = awaited::<N>() => {
        while let Err(TrySendError::Full(_)) = sender.try_send(value(2)) {
            yield_now();
        }
    },
    "rendezvous, send_timeout": (sender, _receiver) = channel::<[u8; N]>(0) => {
        match &sender.send_timeout(value(2), MOMENT) {
            Err(SendTimeoutError::Timeout(unsent)) => expect(Some(unsent), 2),
            _ => panic!("nobody was receiving"),
        }
    },
    "rendezvous, force_send": (sender, _receiver) = channel::<[u8; N]>(0) => match &sender.force_send(value(2)) {
        Ok(unsent) => expect(unsent.as_ref(), 2),
        Err(_) => panic!("the channel had a receiver"),
    },
    "rendezvous, send_async": (sender, _receiver) = channel::<[u8; N]>(0) => {
        assert!(pin!(sender.send_async(value(2))).poll(&mut context()).is_pending())
    },
    "rendezvous, SendFuture::into_inner": (sender, _receiver) = channel::<[u8; N]>(0) => {
        let mut sending = sender.send_async(value(2));
        assert!(pin!(&mut sending).poll(&mut context()).is_pending());
        expect(sending.into_inner().as_ref(), 2);
    },
    "rendezvous, recv": receiver = offered::<N>() => expect(receiver.recv().as_ref().ok(), 1),
    "rendezvous, recv_async": receiver = offered::<N>() => loop {
        match &pin!(receiver.recv_async()).poll(&mut context()) {
            Poll::Ready(received) => break expect(received.as_ref().ok(), 1),
            Poll::Pending => yield_now(),
        }
    },
}
