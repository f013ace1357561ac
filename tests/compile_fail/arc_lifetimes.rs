//! A cell of `Arc`s takes no shorter-lived value, and a guard does not outlive what its value borrows.

use unlatched::arc::ArcSwap;

fn shorten<'a>(long: &'a ArcSwap<&'static str>) -> &'a ArcSwap<&'a str> { long }

fn main() {
    let _guard;
    let local = String::new();
    _guard = ArcSwap::from_pointee(&local).load();
}
