//! Reloads a configuration while tokio tasks serve requests from it.
//!
//! A request holds its guard across an `await`, so it sees one configuration from start to finish,
//! and the reloader never waits for it. Another task reconnects when the configuration changes, and
//! ends when the reloader has gone.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use unlatched::Counter;
use unlatched::blocking::watch;

const TASKS: u64 = 32;
const RELOADS: u64 = 200;

static CONFIGS_ALIVE: Counter = Counter::new(0);

struct Config {
    revision: u64,
    backends: Vec<String>,
}

impl Config {
    fn load(revision: u64) -> Self {
        CONFIGS_ALIVE.add(1);
        Self { revision, backends: (0..3).map(|n| format!("backend-{n}.r{revision}")).collect() }
    }
}

impl Drop for Config {
    fn drop(&mut self) {
        CONFIGS_ALIVE.try_sub(1).expect("each is dropped once");
    }
}

/// Serves requests until told to stop, and returns how many.
async fn serve(config: watch::Receiver<Config>, stop: Arc<AtomicBool>) -> usize {
    let (mut served, mut newest) = (0, 0);
    while !stop.load(Ordering::Relaxed) {
        let config = config.read();
        let revision = config.revision;
        tokio::time::sleep(Duration::from_millis(2)).await;

        let backend = &config.backends[served % config.backends.len()];
        assert!(backend.ends_with(&format!(".r{revision}")), "a request saw two configurations");
        assert!(revision >= newest, "a task went back in time");
        (served, newest) = (served + 1, revision);
    }
    served
}

/// Follows the changes until the sender is gone. Returns how often it reconnected, and to which revision last.
///
/// It is slower than the reloader, so it skips revisions, but never the last one.
async fn reconnect(mut config: watch::Receiver<Config>) -> (usize, u64) {
    let (mut reconnections, mut connected) = (0, 0);
    while config.changed_async().await.is_ok() {
        (reconnections, connected) = (reconnections + 1, config.read().revision);
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    (reconnections, connected)
}

#[tokio::main]
async fn main() {
    let (reloader, config) = watch(Config::load(0));
    let stop = Arc::new(AtomicBool::new(false));
    let tasks: Vec<_> =
        (0..TASKS).map(|_| tokio::spawn(serve(config.clone(), stop.clone()))).collect();
    let follower = tokio::spawn(reconnect(config.clone()));

    let mut most_alive = 0;
    for revision in 1..=RELOADS {
        reloader.send(Config::load(revision));
        most_alive = most_alive.max(CONFIGS_ALIVE.get());
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    drop(reloader);
    let (reconnections, connected) = follower.await.expect("the follower failed");
    assert_eq!(connected, RELOADS, "the last change was missed");

    stop.store(true, Ordering::Relaxed);
    let mut served = 0;
    for task in tasks {
        served += task.await.expect("a task failed");
    }

    assert!(most_alive <= TASKS + 2, "each task, and the follower, keeps at most one old one");
    assert_eq!((config.read().revision, CONFIGS_ALIVE.get()), (RELOADS, 1));
    println!(
        "{served} requests and {reconnections} reconnections across {RELOADS} reloads, \
         with at most {most_alive} configurations alive"
    );
}
