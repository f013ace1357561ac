//! Tells the library about the sanitizers, which a stable compiler's `cfg` cannot.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(unlatched_thread_sanitizer, unlatched_leak_sanitizer)");
    for sanitizer in std::env::var("CARGO_CFG_SANITIZE").unwrap_or_default().split(',') {
        match sanitizer {
            "thread" => println!("cargo::rustc-cfg=unlatched_thread_sanitizer"),
            "address" | "leak" => println!("cargo::rustc-cfg=unlatched_leak_sanitizer"),
            _ => {}
        }
    }
}
