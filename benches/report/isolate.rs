//! Runs each experiment in a process of its own.
//!
//! Several contenders keep process-wide lists of threads that never shrink, so in one process a
//! figure would depend on what ran before it. A process can also be ended if it hangs, and its
//! signal handlers and scheduling policies end with it.

use crate::experiments::Spec;
use crate::plan::Plan;
use crate::results::Experiment;
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

/// The parent's side.
pub fn run(spec: &Spec, plan: &Plan) -> Result<Experiment, String> {
    let load = plan.threads.last().map_or(1, |most| most.div_ceil(8 * plan.cpus.len()));
    let limit = Duration::from_secs(plan.pick(60, 120, 300) * load as u64);
    let failed = |cause: String| format!("the experiment {} {cause}", spec.name);
    let json = capture(spec.name, limit).map_err(|error| failed(format!("failed: {error}")))?;
    serde_json::from_slice(&json).map_err(|error| failed(format!("gave no figures: {error}")))
}

fn capture(name: &str, limit: Duration) -> io::Result<Vec<u8>> {
    let mut child = Command::new(std::env::current_exe()?)
        .args(["--child", name])
        .args(std::env::args_os().skip(1))
        .stdout(Stdio::piped())
        .spawn()?;
    let mut pipe = child.stdout.take().expect("the output is piped");
    let (sender, output) = mpsc::channel();
    std::thread::spawn(move || {
        let mut bytes = Vec::new();
        sender.send(pipe.read_to_end(&mut bytes).map(|_| bytes))
    });
    let Ok(bytes) = output.recv_timeout(limit) else {
        child.kill()?;
        child.wait()?;
        return Err(io::Error::other(format!("it was still running after {limit:?}")));
    };
    match child.wait()? {
        status if status.success() => bytes,
        status => Err(io::Error::other(status.to_string())),
    }
}

/// The child's side.
pub fn serve(spec: &Spec, plan: &Plan) -> Result<(), String> {
    // The other threads of a round would wait for ever for one that has panicked.
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        std::process::exit(101);
    }));
    serde_json::to_writer(io::stdout().lock(), &spec.measure(plan)?).map_err(|e| e.to_string())
}
