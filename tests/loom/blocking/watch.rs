use loom::future::block_on;
use unlatched::blocking::watch::Receiver;
use unlatched::blocking::{RecvError, RecvTimeoutError, watch};

use super::{FINITE, Task};
use crate::race::{Count, bump, threads};
use crate::support::{bounded_model, model};

type Changed = fn(&mut Receiver<u8>) -> Result<(), RecvError>;

/// As a thread, and as a task.
const CHANGED: [Changed; 2] = [Receiver::changed, |receiver| block_on(receiver.changed_async())];

#[test]
fn a_send_wakes_a_receiver() {
    for changed in CHANGED {
        model(move || {
            let (sender, mut receiver) = watch(0);
            threads!(
                warm_up: *sender.read();
                assert_eq!((changed(&mut receiver), *receiver.read()), (Ok(()), 1)),
                sender.send(1),
            );
            assert_eq!(receiver.changed_timeout(FINITE), Err(RecvTimeoutError::Timeout));
        });
    }
}

#[test]
fn an_update_wakes_every_receiver() {
    model(|| {
        let (sender, mut receiver) = watch(0);
        let mut other = receiver.clone();
        let mut task = Task::pending(other.changed_async());
        threads!(warm_up: *sender.read(); receiver.changed().unwrap(), sender.update(|n| n + 1));
        assert_eq!((task.finish(), *receiver.read()), (Ok(()), 1));
    });
}

#[test]
fn each_of_two_racing_updates_is_a_change() {
    bounded_model(1, || {
        let (sender, mut receiver) = watch(0);
        let add = || sender.update(|n| n + 1);
        threads!(
            warm_up: *sender.read();
            while *receiver.read() < 2 {
                receiver.changed().unwrap();
            },
            add(),
            add(),
        );
    });
}

#[test]
fn the_last_value_is_reported_before_the_end() {
    for changed in CHANGED {
        model(move || {
            let (sender, mut receiver) = watch(0);
            let reader = receiver.clone();
            threads!(
                warm_up: *reader.read();
                assert_eq!([changed(&mut receiver), changed(&mut receiver)], [Ok(()), Err(RecvError)]),
                { sender }.send(1),
            );
        });
    }
}

#[test]
fn the_last_of_two_senders_wakes_a_receiver() {
    model(|| {
        let (sender, mut receiver) = watch(0);
        let (other, mut task) = (sender.clone(), Task::pending(receiver.changed_async()));
        threads!(drop(sender), drop(other));
        assert_eq!(task.finish(), Err(RecvError));
    });
}

/// The value is settled, so reading it makes no fence.
#[test]
fn the_end_follows_all_that_any_sender_did() {
    model(|| {
        let ((sender, mut receiver), count) = (watch(0), Count::default());
        let (other, reader) = (sender.clone(), receiver.clone());
        threads!(
            warm_up: [(); 2].map(|()| *reader.read());
            {
                drop(other);
                assert_eq!((receiver.changed(), count.get()), (Err(RecvError), 1));
            },
            {
                bump(&count);
                drop(sender);
            },
        );
    });
}

#[test]
fn a_cancelled_wait_loses_no_change() {
    model(|| {
        let (sender, mut receiver) = watch(0);
        let (task, mut other) = (Task::pending(receiver.changed_async()), sender.subscribe());
        let mut behind = Task::pending(other.changed_async());
        threads!(warm_up: *sender.read(); drop(task), sender.send(1));
        assert_eq!((behind.finish(), receiver.changed()), (Ok(()), Ok(())));
    });
}

#[test]
fn a_timeout_loses_no_change() {
    model(|| {
        let ((sender, mut receiver), mut is_reported) = (watch(0), false);
        threads!(
            warm_up: *sender.read();
            is_reported = receiver.changed_timeout(FINITE).is_ok(),
            sender.send(1),
        );
        assert_ne!(is_reported, receiver.changed_timeout(FINITE).is_ok());
    });
}
