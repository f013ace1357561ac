//! What the run records about the machine and the build.

use crate::harness::os;
use crate::results::{Machine, Run};
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

/// The CPUs in this process's set, cut down to its quota if it has one.
pub fn cpus() -> Vec<usize> {
    let usable = std::thread::available_parallelism().map_or(1, usize::from);
    match core_affinity::get_core_ids() {
        Some(ids) if !ids.is_empty() => ids.iter().take(usable).map(|core| core.id).collect(),
        _ => (0..usable).collect(),
    }
}

pub fn describe(cpus: &[usize]) -> Machine {
    let system = format!("{} {}", std::env::consts::OS, std::env::consts::ARCH);
    let kernel = output("uname", &["-r"]).map_or(String::new(), |name| format!(", kernel {name}"));
    let first = cpus[0];
    Machine {
        processor: processor().unwrap_or_else(unknown),
        cpus: cpus.len(),
        system: system + &kernel,
        pinned: std::thread::spawn(move || os::pin(first)).join().unwrap_or(false),
        sees_off_core: os::Usage::of_this_thread().is_some(),
    }
}

/// A run that starts now.
pub fn start_run(arguments: Vec<String>) -> Run {
    let git = ["-C", env!("CARGO_MANIFEST_DIR"), "describe", "--always", "--dirty"];
    Run {
        started: SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs()),
        seconds: 0.0,
        arguments,
        commit: output("git", &git).unwrap_or_else(unknown),
        compiler: output(option_env!("RUSTC").unwrap_or("rustc"), &["-V"]).unwrap_or_else(unknown),
        rustflags: option_env!("RUSTFLAGS").unwrap_or_default().into(),
    }
}

fn processor() -> Option<String> {
    if cfg!(windows) {
        return std::env::var("PROCESSOR_IDENTIFIER").ok();
    }
    if cfg!(target_os = "macos") {
        return output("sysctl", &["-n", "machdep.cpu.brand_string"]);
    }
    // On ARM only lscpu has the name.
    let listings = [std::fs::read_to_string("/proc/cpuinfo").ok(), output("lscpu", &[])];
    let mut groups = listings.iter().flatten().flat_map(|text| text.lines());
    groups.find_map(|line| {
        let (key, value) = line.split_once(':')?;
        key.trim().eq_ignore_ascii_case("model name").then(|| value.trim().into())
    })
}

fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

fn unknown() -> String {
    "unknown".into()
}
