//! Tells the library about the leak sanitizer, which a stable compiler's `cfg` cannot.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(unlatched_leak_sanitizer)");
    let sanitizers = std::env::var("CARGO_CFG_SANITIZE").unwrap_or_default();
    if sanitizers.split(',').any(|sanitizer| matches!(sanitizer, "address" | "leak")) {
        println!("cargo::rustc-cfg=unlatched_leak_sanitizer");
    }
}
