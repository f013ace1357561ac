//! The fuzz targets. Each runs one of a family's types under shuttle, on a program and a schedule
//! that are both read from the input, and holds it to the oracles in `tests/oracle`.

#[cfg(not(unlatched_shuttle))]
compile_error!("set RUSTFLAGS='--cfg unlatched_shuttle', or use `fuzz/campaign`");

mod input;
#[path = "../../tests/oracle/mod.rs"]
mod oracle;
#[path = "../../tests/oracle/arc_swap.rs"]
mod second_opinion;

use input::Input;
use oracle::schedule::{Turns, execute};
use oracle::{Program, family, run};

type Check = fn(&Program);

/// For `family`: a check of each member.
macro_rules! checks {
    (; $($name:ident: $subject:ty,)*) => {
        [$((|program| { run::<$subject>(program).expect(stringify!($name)); }) as Check),*]
    };
}

fn fuzz(bytes: &[u8], checks: &[Check]) {
    if let Some(Input { member, program, turns }) = Input::parse(bytes) {
        let check = checks[usize::from(member) % checks.len()];
        execute(Turns::new(turns), move || check(&program)).expect("turns never give up");
    }
}

pub fn atomic(bytes: &[u8]) {
    fuzz(bytes, &family!(atomic, checks!()));
}

pub fn arc(bytes: &[u8]) {
    let [concurrent] = family!(arc, checks!());
    fuzz(bytes, &[concurrent, concurrent, concurrent, second_opinion::compare_arc]);
}

pub fn counter(bytes: &[u8]) {
    fuzz(bytes, &family!(counter, checks!()));
}

pub fn stack(bytes: &[u8]) {
    fuzz(bytes, &family!(stack, checks!()));
}

pub fn queue(bytes: &[u8]) {
    fuzz(bytes, &family!(queue, checks!()));
}

pub fn buffer(bytes: &[u8]) {
    fuzz(bytes, &family!(buffer, checks!()));
}

pub fn map(bytes: &[u8]) {
    fuzz(bytes, &family!(map, checks!()));
}

pub fn dash(bytes: &[u8]) {
    fuzz(bytes, &family!(dash, checks!()));
}

pub fn list(bytes: &[u8]) {
    fuzz(bytes, &family!(list, checks!()));
}

pub fn rcu(bytes: &[u8]) {
    let ([rcu], [watch]) = (family!(rcu, checks!()), family!(watch, checks!()));
    fuzz(bytes, &[rcu, rcu, rcu, second_opinion::compare, watch]);
}

pub fn lock(bytes: &[u8]) {
    let (plain, handing) = (family!(plain_lock, checks!()), family!(handing_lock, checks!()));
    fuzz(bytes, &[&plain[..], &handing, &family!(checked_lock, checks!())].concat());
}
