//! Criterion benchmarks of single, uncontended operations, over the report's contenders.

#[macro_use]
#[expect(dead_code, reason = "only the report uses every contender and all of each")]
mod contenders;

use contenders::Name;
use contenders::cells::{PlainLoad, Readable, Storable, Updatable};
use contenders::counters::Count;
use contenders::maps::Table;
use contenders::pools::{CAPACITY, Item, Pool};
use contenders::seated::Seated;
use contenders::waiting::{Channel, Monitor, Permits};
use criterion::{Bencher, Criterion, criterion_group, criterion_main};
use std::hint::black_box;
use std::time::Duration;

type Pair = [u64; 2];

/// The box is called once for each sample; the loop inside it is compiled for its contender.
type Bench = (Name, Box<dyn FnMut(&mut Bencher)>);

/// `state` lives across all samples, so an `Rcu` version has settled by the end of the warm-up.
fn bench<S: 'static, R>(name: Name, state: S, operation: impl Fn(&mut S) -> R + 'static) -> Bench {
    let mut state = Box::new(state);
    let sample = move |bencher: &mut Bencher| {
        let state = black_box(&mut *state);
        bencher.iter(|| operation(state));
    };
    (name, Box::new(sample))
}

fn update<C: Updatable<Value: Default + Copy>>() -> Bench {
    bench(C::NAME, C::holding(Default::default()), |cell| cell.modify(|old| black_box(*old)))
}

fn add<C: Count>() -> Bench {
    bench(C::NAME, C::zero(), |counter| counter.increment())
}

fn seated_add<R: Seated>() -> Bench {
    bench(R::NAME, R::seats().swap_remove(0), |seat| *seat.lock() += 1)
}

fn push_pop<P: Pool>() -> Bench {
    bench(P::NAME, P::bounded(CAPACITY), |pool| {
        assert!(pool.put(Item::pack(7)).is_ok());
        assert_eq!(pool.take().map(Item::unpack), Some(7));
    })
}

fn read<C: Readable<Value = Pair>>() -> Bench {
    bench(C::NAME, C::holding([3, 4]), |cell| assert!(cell.view(|pair| pair[0] + pair[1]) == 7))
}

fn store<C: Storable<Value = Pair>>() -> Bench {
    bench(C::NAME, C::holding([3, 4]), |cell| cell.set([4, 3]))
}

fn table<T: Table>() -> T {
    let table = T::empty();
    (0..1_000).for_each(|key| assert_eq!(table.put(key, key), None));
    table
}

fn get<T: Table>() -> Bench {
    bench(T::NAME, table::<T>(), |table| assert_eq!(table.find(black_box(7)), Some(7)))
}

fn replace<T: Table>() -> Bench {
    bench(T::NAME, table::<T>(), |table| assert_eq!(table.put(black_box(7), 7), Some(7)))
}

fn send_recv<C: Channel>() -> Bench {
    bench(C::NAME, C::bounded(CAPACITY), |channel| {
        channel.send(7);
        assert_eq!(channel.recv(), 7);
    })
}

fn acquire_release<S: Permits>() -> Bench {
    bench(S::NAME, S::with_permits(1), |semaphore| semaphore.holding_one(|| ()))
}

fn notify_nobody<M: Monitor>() -> Bench {
    bench(M::WITH_CONDVAR, M::Condvar::default(), |condvar| M::wake_one(condvar))
}

fn operations(criterion: &mut Criterion) {
    let mut reads = cells!(read(), Pair);
    reads.push(read::<PlainLoad<Pair>>());
    let mut locks = locks!(add());
    locks.extend(seated_locks!(seated_add(), 1));
    let groups = [
        ("atomic-word/update", words!(update())),
        ("atomic-wide/update", double_words!(update())),
        ("counter/add", counters!(add())),
        ("stack/push-pop", stacks!(push_pop(), u64)),
        ("buffer-8/push-pop", buffers!(push_pop(), u64)),
        ("buffer-64/push-pop", buffers!(push_pop(), [u64; 8])),
        ("queue/push-pop", queues!(push_pop(), u64)),
        ("rcu/read", reads),
        ("rcu/store", cells!(store(), Pair)),
        ("rcu/update", cells!(update(), Pair)),
        ("map/get", maps!(get(), u64)),
        ("map/replace", maps!(replace(), u64)),
        ("list/get", lists!(get())),
        ("locks/lock-unlock", locks),
        ("channel/send-recv", channels!(send_recv())),
        ("semaphore/acquire-release", semaphores!(acquire_release())),
        ("condvar/notify-nobody", monitors!(notify_nobody())),
    ];
    for (title, benches) in groups {
        let mut group = criterion.benchmark_group(title);
        for (name, sample) in benches {
            group.bench_function(name.label, sample);
        }
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500))
        .nresamples(5_000);
    targets = operations
}
criterion_main!(benches);
