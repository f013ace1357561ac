//! Limits each client to a few requests in a window of time, while a sweeper forgets idle clients.
//!
//! `entry` locks one client, so checking and counting are one step. `retain` takes the same lock, so the sweep
//! cannot remove a window that a request has just renewed.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::sleep;
use unlatched::dash::DashMap;

const LIMIT: usize = 5;
const WINDOW: Duration = Duration::from_millis(40);

struct Window {
    start: Instant,
    admitted: usize,
}

impl Window {
    fn open() -> Self {
        Self { start: Instant::now(), admitted: 0 }
    }

    fn has_expired(&self) -> bool {
        self.start.elapsed() >= WINDOW
    }
}

#[derive(Default)]
struct Limiter(DashMap<u32, Window>);

impl Limiter {
    /// If the request may go ahead, returns the start of the window that it counts against.
    fn admit(&self, client: u32) -> Option<Instant> {
        let mut window = self.0.entry(client).or_insert_with(Window::open);
        if window.has_expired() {
            *window = Window::open();
        }
        (window.admitted < LIMIT).then(|| {
            window.admitted += 1;
            window.start
        })
    }

    fn sweep(&self) {
        self.0.retain(|_, window| !window.has_expired());
    }
}

#[tokio::main]
async fn main() {
    let limiter = Arc::new(Limiter::default());
    let swept = Arc::clone(&limiter);
    tokio::spawn(async move {
        loop {
            sleep(WINDOW / 8).await;
            swept.sweep();
        }
    });

    // Each client has four connections, which together ask for far more than its limit.
    let mut connections = JoinSet::new();
    for client in (0..20).flat_map(|client| [client; 4]) {
        let limiter = Arc::clone(&limiter);
        connections.spawn(async move {
            let (end, mut answers) = (Instant::now() + 5 * WINDOW, Vec::new());
            while Instant::now() < end {
                answers.push(limiter.admit(client));
                sleep(Duration::from_millis(2)).await;
            }
            (client, answers)
        });
    }

    let (mut admitted, mut refused) = (HashMap::<u32, Vec<Instant>>::new(), 0);
    for (client, answers) in connections.join_all().await {
        refused += answers.iter().filter(|answer| answer.is_none()).count();
        admitted.entry(client).or_default().extend(answers.into_iter().flatten());
    }
    for (client, starts) in &mut admitted {
        starts.sort_unstable();
        // Of any `LIMIT + 1` requests in a row, the last is a whole window after the first.
        let is_within_limit = starts.windows(LIMIT + 1).all(|run| run[LIMIT] - run[0] >= WINDOW);
        assert!(is_within_limit, "client {client} exceeded its limit");
    }

    while !limiter.0.is_empty() {
        sleep(WINDOW / 8).await;
    }
    let total: usize = admitted.values().map(Vec::len).sum();
    println!("admitted {total} requests, refused {refused}, and forgot {} clients", admitted.len());
}
