//! A structure that is never dropped, such as a `static`, must look reachable to a leak checker.
//!
//! LeakSanitizer and Valgrind treat an aligned word as a pointer only if its value lies inside an
//! allocation. A flag in a pointer's low bits passes that test, and a tag in its high bits does not.
//! This suite makes the same conservative scan, from the program's statics, with no sanitizer.
//!
//! `Map` has such tags, and leaves them out only when it is built for a sanitizer. So it is not here, but
//! in `tests/static_map.rs`.

#![cfg(all(target_os = "linux", target_env = "gnu", target_pointer_width = "64"))]
#![cfg(all(feature = "std", not(any(miri, unlatched_loom, unlatched_shuttle))))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::hint::black_box;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread;

use unlatched::arc::ArcSwapOption;
use unlatched::{Buffer, Queue, Rcu, ShardedCounter, Stack};

/// The recording threads' calls of the allocator, in order: the complement of an address, which the scan
/// cannot take for a pointer, and a size, which is zero when the block is freed. Relaxed: one thread
/// records at a time, and is joined before the log is read.
static LOG: [[AtomicUsize; 2]; 1 << 17] = [const { [AtomicUsize::new(0), AtomicUsize::new(0)] }; _];
static LOGGED: AtomicUsize = AtomicUsize::new(0);

thread_local!(static IS_RECORDING: Cell<bool> = const { Cell::new(false) });

fn record(block: *mut u8, size: usize) {
    if IS_RECORDING.get()
        && let Some(event) = LOG.get(LOGGED.fetch_add(1, Relaxed))
    {
        event[0].store(!block.addr(), Relaxed);
        event[1].store(size, Relaxed);
    }
}

struct Recording;

// SAFETY: every block comes from `System`, and its bookkeeping does not allocate.
unsafe impl GlobalAlloc for Recording {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise. It is zeroed so that the scan meets no rubbish.
        let block = unsafe { System.alloc_zeroed(layout) };
        record(block, layout.size());
        block
    }

    /// It reuses no address, so a stale pointer cannot hide a leak by leading into a later block.
    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        record(block, 0);
    }
}

#[global_allocator]
static ALLOCATOR: Recording = Recording;

struct Block {
    end: usize,
    /// Its place in the log.
    event: usize,
}

/// The recorded blocks that have not been freed, by address.
fn live_blocks() -> BTreeMap<usize, Block> {
    let mut live = BTreeMap::new();
    let log = LOG.get(..LOGGED.load(Relaxed)).expect("the log has room for every test");
    for (event, [address, size]) in log.iter().enumerate() {
        match (!address.load(Relaxed), size.load(Relaxed)) {
            (start, 0) => live.remove(&start),
            (start, size) => live.insert(start, Block { end: start + size, event }),
        };
    }
    live
}

/// The program's writable statics, whose bounds the linker and the C runtime define.
fn statics() -> Range<usize> {
    unsafe extern "C" {
        static __data_start: u8;
        static _end: u8;
    }
    (&raw const __data_start).addr()..(&raw const _end).addr()
}

/// The aligned words in `range`. The kernel reads them, since Rust may not read padding.
fn words(memory: &File, range: Range<usize>) -> Vec<usize> {
    let start = range.start.next_multiple_of(size_of::<usize>());
    let mut bytes = vec![0; range.end.saturating_sub(start)];
    memory.read_exact_at(&mut bytes, start as u64).unwrap();
    Vec::from_iter(bytes.as_chunks().0.iter().map(|&word| usize::from_ne_bytes(word)))
}

/// Runs `work` on a new thread. Returns how many of its blocks no chain of pointers from a static
/// leads to. It must leave some blocks allocated.
fn leaks(work: fn()) -> usize {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let first_event = LOGGED.load(Relaxed);
    let recorded = move || {
        IS_RECORDING.set(true);
        work();
    };
    thread::spawn(recorded).join().unwrap();

    let count =
        |blocks: &BTreeMap<_, Block>| blocks.values().filter(|b| b.event >= first_event).count();
    let (mut unreached, memory) = (live_blocks(), File::open("/proc/self/mem").unwrap());
    assert!(count(&unreached) > 0, "nothing is left to find");
    let mut to_scan = vec![statics()];
    while let Some(range) = to_scan.pop() {
        for word in words(&memory, range) {
            if let Some((&start, &Block { end, .. })) = unreached.range(..=word).next_back()
                && word < end
            {
                unreached.remove(&start);
                to_scan.push(start..end);
            }
        }
    }
    count(&unreached)
}

/// The control: without it, a scan that found everything would pass.
#[test]
fn the_scan_follows_a_flag_in_the_low_bits_and_not_a_tag_in_the_high_bits() {
    static WORDS: [AtomicUsize; 3] = [const { AtomicUsize::new(0) }; _];
    let keep_three = || {
        for (word, bits) in black_box(&WORDS).iter().zip([0, 3, 0xabcd << 48]) {
            word.store(Box::into_raw(Box::new(0_u64)).addr() | bits, Relaxed);
        }
    };
    assert_eq!(leaks(keep_three), 1);
}

#[test]
fn static_cells_are_reachable() {
    static RCU: OnceLock<Rcu<String>> = OnceLock::new();
    static SWAP: ArcSwapOption<String> = ArcSwapOption::const_empty();
    let write = || {
        for text in (0..100).map(|n| n.to_string()) {
            let cell = RCU.get_or_init(Rcu::default);
            let _guards = (cell.read(), SWAP.load());
            cell.store(text.clone());
            SWAP.store(Some(Arc::new(text)));
        }
    };
    assert_eq!(leaks(write), 0);
}

#[test]
fn static_queues_stacks_and_counters_are_reachable() {
    static ALL: OnceLock<(Queue<String>, Stack<String>, Buffer<String>)> = OnceLock::new();
    static COUNTER: OnceLock<ShardedCounter> = OnceLock::new();
    let fill = || {
        let (queue, stack, buffer) =
            ALL.get_or_init(|| (Queue::new(), Stack::new(), Buffer::new(100)));
        for n in 0..2000 {
            queue.push(n.to_string());
            stack.push(n.to_string());
            buffer.force_push(n.to_string());
        }
        (0..50).for_each(|_| drop((queue.pop(), stack.pop(), buffer.pop())));
        COUNTER.get_or_init(ShardedCounter::new).add(1);
    };
    assert_eq!(leaks(fill), 0);
}
