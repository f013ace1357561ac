//! Just enough of a Cortex-M under qemu: vectors, the SysTick timer, a console and an exit.

use core::arch::asm;
use core::fmt::{self, Write};
use core::ptr::{self, with_exposed_provenance_mut};

/// The vectors that follow the initial stack pointer. SysTick's is the last.
#[unsafe(link_section = ".vectors")]
#[used]
static VECTORS: [extern "C" fn(); 15] = {
    let mut vectors = [fault as extern "C" fn(); 15];
    vectors[0] = reset;
    vectors[14] = crate::on_tick;
    vectors
};

#[unsafe(no_mangle)]
extern "C" fn reset() {
    crate::main();
    exit(true)
}

extern "C" fn fault() {
    panic!("the processor took a fault");
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    stop_timer();
    print(format_args!("{info}"));
    exit(false)
}

const TIMER_CONTROL: *mut u32 = with_exposed_provenance_mut(0xE000_E010);
const TIMER_RELOAD: *mut u32 = with_exposed_provenance_mut(0xE000_E014);
const TIMER_CURRENT: *mut u32 = with_exposed_provenance_mut(0xE000_E018);

/// Interrupts after `cycles`, counted from now.
pub fn start_timer(cycles: u32) {
    const ENABLE_INTERRUPT_AND_CORE_CLOCK: u32 = 0b111;
    // SAFETY: these are SysTick's registers on every Cortex-M.
    unsafe {
        TIMER_RELOAD.write_volatile(cycles);
        TIMER_CURRENT.write_volatile(0);
        TIMER_CONTROL.write_volatile(ENABLE_INTERRUPT_AND_CORE_CLOCK);
    }
}

pub fn stop_timer() {
    // SAFETY: as in `start_timer`.
    unsafe { TIMER_CONTROL.write_volatile(0) };
}

/// # Safety
///
/// `argument` must be what Arm's semihosting specification asks for `operation`.
unsafe fn semihost(operation: u32, argument: usize) {
    // SAFETY: qemu carries the operation out, and changes only `r0`.
    unsafe { asm!("bkpt 0xab", inout("r0") operation => _, in("r1") argument, options(nostack)) };
}

struct Console;

impl Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        const WRITE_BYTE: u32 = 0x03;
        for byte in text.as_bytes() {
            // SAFETY: the operation takes the address of a byte.
            unsafe { semihost(WRITE_BYTE, ptr::from_ref(byte).expose_provenance()) };
        }
        Ok(())
    }
}

pub fn print(line: fmt::Arguments<'_>) {
    let _ = writeln!(Console, "{line}");
}

/// Ends qemu, with a status of 0 or 1.
fn exit(passed: bool) -> ! {
    const EXIT: u32 = 0x18;
    const APPLICATION_EXIT: usize = 0x2_0026;
    const RUN_TIME_ERROR: usize = 0x2_0023;
    loop {
        // SAFETY: the operation takes a reason.
        unsafe { semihost(EXIT, if passed { APPLICATION_EXIT } else { RUN_TIME_ERROR }) };
    }
}

#[cfg(not(target_has_atomic = "ptr"))]
mod masking {
    use core::arch::asm;

    struct MaskInterrupts;

    critical_section::set_impl!(MaskInterrupts);

    // SAFETY: there is one core, and it takes no interrupt between the two calls.
    unsafe impl critical_section::Impl for MaskInterrupts {
        unsafe fn acquire() -> bool {
            let mask: u32;
            // SAFETY: the program runs privileged.
            unsafe { asm!("mrs {}, PRIMASK", "cpsid i", out(reg) mask, options(nostack)) };
            mask & 1 == 0
        }

        unsafe fn release(were_enabled: bool) {
            if were_enabled {
                // SAFETY: this ends the outermost critical section.
                unsafe { asm!("cpsie i", options(nostack)) };
            }
        }
    }
}
