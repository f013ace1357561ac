//! The async forms: polled by hand, so that each wake-up is seen, and then on tokio.

mod fairness;
mod idle;
mod migrating;
mod panics;
mod supply;

use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use unlatched::blocking::{RecvError, Semaphore, channel};

use crate::support::{Ledger, Tracked, panic_message};

/// A future, and how often it has been woken.
pub struct Task<F> {
    future: Pin<Box<F>>,
    wakes: Arc<Wakes>,
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl<F: Future> Task<F> {
    pub fn new(future: F) -> Self {
        Self { future: Box::pin(future), wakes: Arc::default() }
    }

    pub fn pending(future: F) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_pending());
        task
    }

    pub fn poll(&mut self) -> Poll<F::Output> {
        self.future.as_mut().poll(&mut Context::from_waker(&self.wakes.clone().into()))
    }

    pub fn wakes(&self) -> usize {
        self.wakes.0.load(SeqCst)
    }
}

/// Of four waiters, one is cancelled before `change` and one after it. The third gets the wake-up.
fn survivor<F: Future>(wait: impl Fn() -> F, change: impl FnOnce()) -> F::Output {
    let [early, late, mut third, fourth] = [(); 4].map(|()| Task::pending(wait()));
    drop(early);
    change();
    assert_eq!([late.wakes(), third.wakes()], [1, 0]);
    drop(late);
    assert_eq!([third.wakes(), fourth.wakes()], [1, 0]);
    match third.poll() {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the change was lost"),
    }
}

#[test]
fn cancelling_loses_neither_a_value_nor_a_wake_up() {
    let (sender, receiver) = channel(1);
    assert_eq!(survivor(|| receiver.recv_async(), || sender.send(1).unwrap()), Ok(1));

    sender.send(2).unwrap();
    assert_eq!(survivor(|| sender.send_async(3), || assert_eq!(receiver.recv(), Ok(2))), Ok(()));
    assert!(receiver.try_iter().eq([3]));

    let semaphore = Semaphore::new(0);
    drop(survivor(|| semaphore.acquire_async(), || semaphore.add_permits(1)));
    assert_eq!(semaphore.available_permits(), 1);
}

#[test]
fn a_waiter_whose_value_is_taken_waits_again() {
    let (sender, receiver) = channel(1);
    let mut task = Task::pending(receiver.recv_async());
    sender.send(1).unwrap();
    assert_eq!(receiver.try_recv(), Ok(1));
    assert!(task.poll().is_pending());
    sender.send(2).unwrap();
    assert_eq!((task.wakes(), task.poll()), (2, Poll::Ready(Ok(2))));
}

#[test]
fn only_the_latest_waker_is_woken() {
    let (sender, receiver) = channel::<()>(1);
    let mut task = Task::pending(receiver.recv_async());
    let old = std::mem::take(&mut task.wakes);
    assert!(task.poll().is_pending());
    drop(sender);
    assert_eq!((old.0.load(SeqCst), Arc::strong_count(&old)), (0, 1));
    assert_eq!((task.wakes(), task.poll()), (1, Poll::Ready(Err(RecvError))));
}

#[test]
fn added_permits_wake_as_many_waiters() {
    let semaphore = Semaphore::new(0);
    let tasks = [(); 3].map(|()| Task::pending(semaphore.acquire_async()));
    semaphore.add_permits(2);
    assert_eq!(tasks.each_ref().map(Task::wakes), [1, 1, 0]);
}

#[test]
fn a_forgotten_future_lets_its_semaphore_be_moved_and_dropped() {
    let semaphore = Box::new(Semaphore::new(0));
    std::mem::forget(Task::pending(semaphore.acquire_async()));
    let moved = *semaphore;
    moved.add_permits(1);
    assert!(moved.try_acquire().is_some());
}

/// A waker that runs `work` when it is first woken, or else when it is dropped.
pub fn waker_running(work: impl FnOnce() + Send + Sync + 'static) -> Waker {
    struct Once(Mutex<Option<Tracked>>);

    impl Wake for Once {
        fn wake(self: Arc<Self>) {
            let work = self.0.lock().unwrap().take();
            drop(work);
        }
    }
    Arc::new(Once(Mutex::new(Some(Ledger::new().track_with(0, work))))).into()
}

#[test]
fn a_waker_may_drop_a_future_of_the_same_channel() {
    for replaced in [false, true] {
        let (sender, receiver) = channel(1);
        let owned = receiver.clone();
        let mut future = pin!(receiver.recv_async());
        let mut poll = |waker| future.as_mut().poll(&mut Context::from_waker(&waker));
        let victim = Arc::new(Mutex::new(None));
        let (alive, owner) = (Arc::downgrade(&victim), victim.clone());
        assert!(poll(waker_running(move || drop(owner))).is_pending());
        *victim.lock().unwrap() = Some(Task::pending(async move { owned.recv_async().await }));
        drop(victim);
        if replaced {
            assert!(poll(Waker::noop().clone()).is_pending());
        }
        sender.send(1).unwrap();
        assert_eq!(alive.strong_count(), 0);
        assert_eq!(poll(Waker::noop().clone()), Poll::Ready(Ok(1)));
    }
}

#[test]
fn a_waker_that_panics_does_not_keep_the_others_asleep() {
    let (sender, receiver) = channel::<()>(1);
    let mut first = pin!(receiver.recv_async());
    let waker = waker_running(|| panic!("in a waker"));
    assert!(first.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    let mut second = Task::pending(receiver.recv_async());
    assert_eq!(panic_message(|| drop(sender)), "in a waker");
    assert_eq!((second.wakes(), second.poll()), (1, Poll::Ready(Err(RecvError))));
}

#[test]
fn a_waker_that_panics_does_not_keep_the_last_receivers_values() {
    let (ledger, (sender, receiver)) = (Ledger::new(), channel(1));
    sender.send(ledger.track(0)).unwrap();
    let mut sending = sender.send_async(ledger.track(1));
    let waker = waker_running(|| panic!("in a waker"));
    assert!(Pin::new(&mut sending).poll(&mut Context::from_waker(&waker)).is_pending());
    assert_eq!(panic_message(|| drop(receiver)), "in a waker");
    assert_eq!(ledger.dropped(), 1);
}

#[test]
fn a_wakers_destructor_that_panics_loses_no_wake_up() {
    struct PanicsOnDrop;

    impl Wake for PanicsOnDrop {
        fn wake(self: Arc<Self>) {}
    }

    impl Drop for PanicsOnDrop {
        fn drop(&mut self) {
            panic!("in a destructor");
        }
    }

    for polled_again in [true, false] {
        let semaphore = Semaphore::new(0);
        let mut first = Box::pin(semaphore.acquire_async());
        let waker = Waker::from(Arc::new(PanicsOnDrop));
        assert!(first.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        drop(waker);
        let others = [(); 2].map(|()| Task::pending(semaphore.acquire_async()));
        semaphore.add_permits(1);
        let message = panic_message(move || {
            if polled_again {
                drop(first.as_mut().poll(&mut Context::from_waker(Waker::noop())));
            }
        });
        assert_eq!(message, "in a destructor");
        assert_eq!(others.each_ref().map(Task::wakes), [1, 0]);
        semaphore.add_permits(1);
        assert_eq!(others.each_ref().map(Task::wakes), [1, 1]);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tasks_and_threads_share_a_channel_through_cancellations() {
    const EACH: u64 = 500;
    let (sender, receiver) = channel(2);
    let consumers = [(); 3].map(|()| {
        let receiver = receiver.clone();
        tokio::spawn(async move {
            let mut sum = 0;
            loop {
                tokio::select! {
                    value = receiver.recv_async() => match value {
                        Ok(value) => sum += value,
                        Err(RecvError) => return sum,
                    },
                    () = tokio::time::sleep(Duration::from_micros(1)) => {}
                }
            }
        })
    });
    for sender in [sender.clone(), sender.clone()] {
        tokio::spawn(async move {
            for n in 1..=EACH {
                sender.send_async(n).await.unwrap();
            }
        });
    }
    std::thread::spawn(move || (1..=EACH).try_for_each(|n| sender.send(n)));
    let mut sum = 0;
    for consumer in consumers {
        sum += consumer.await.unwrap();
    }
    assert_eq!(sum, 3 * EACH * (EACH + 1) / 2);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn permits_held_across_awaits_limit_the_tasks_inside() {
    static SEMAPHORE: Semaphore = Semaphore::new(3);
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    let visit = || async {
        let _permit = SEMAPHORE.acquire_async().await;
        assert!(INSIDE.fetch_add(1, SeqCst) < 3);
        tokio::task::yield_now().await;
        INSIDE.fetch_sub(1, SeqCst);
    };
    (0..200).map(|_| visit()).collect::<tokio::task::JoinSet<_>>().join_all().await;
    assert_eq!(SEMAPHORE.available_permits(), 3);
}
