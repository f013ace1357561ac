//! One colour for each contender, the same in every chart.

use plotters::style::RGBColor;

/// This library's optimistic structures are blue, spin locks red to yellow, sleeping locks brown
/// and pink, other crates' structures green and violet, and bare instructions grey.
pub fn colour(contender: &str) -> RGBColor {
    let rgb: u32 = match contender {
        "Map" | "dash::DashMap" => 0x1a56b8,
        "papaya" => 0x14935c,
        "dashmap" => 0x8c5a3c,
        "dashmap iter" => 0x8a2a66,
        "scc" => 0xb08a2e,
        "Rcu" | "hazard" | "watch" => 0x0b57d0,
        "Buffer" | "channel" | "Queue" | "unbounded" => 0x1a6fe8,
        "Stack" | "Semaphore" => 0x1746a2,
        "Counter" | "Atomic" | "WideAtomic" => 0x2457e6,
        "arc::ArcSwap" | "ShardedCounter" | "EpochStack" | "AtomicTagged" => 0x1b9bd7,
        "Mutex" | "Condvar" => 0x14307a,
        "TtasLock" => 0xe8710a,
        "McsLock" => 0xd32f2f,
        "TasLock" => 0xc49a00,
        "BackoffLock" => 0x7f9c13,
        "YieldLock" => 0x2f9e6e,
        "TicketLock" => 0x8e1b3c,
        "AndersonLock" => 0x9156d6,
        "ClhLock" => 0x0e8f9e,
        "PetersonLock" => 0x4a90e2,
        "CyclicLock" => 0x55632a,
        "spin" => 0x7d8590,
        "mcslock" => 0x30363d,
        "std Mutex" | "std Condvar" => 0x8c5a3c,
        "std RwLock" => 0xb08a2e,
        "parking_lot" | "parking_lot Condvar" => 0xd1459b,
        "parking_lot RwLock" => 0x8a2a66,
        "arc-swap" | "fetch_add" => 0x1e8e3e,
        "ArrayQueue" | "SegQueue" | "crossbeam-channel" => 0x14935c,
        "crossbeam-epoch" => 0x00939c,
        "std mpsc" => 0xb08a2e,
        "tokio" => 0x00939c,
        "hazarc" | "async-channel" => 0x8447d1,
        "seize" => 0x74901a,
        _ => 0x6e7781,
    };
    let [_, red, green, blue] = rgb.to_be_bytes();
    RGBColor(red, green, blue)
}
