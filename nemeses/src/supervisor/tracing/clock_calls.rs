//! The system calls that read a clock, or wait until it shows some time.

use nix::errno::Errno;
use nix::libc;

use super::filter::{Stops, Test};
use super::implant::MOST_VDSO_BYTES;
use super::stopped::{Stopped, bytes_of};
use super::{Errand, Ruling};
use crate::supervisor::Clock;
use crate::supervisor::clock::{CLOCK_IDS, SECOND, SERVED_CLOCKS};

const SYS_FUTEX_WAIT: i64 = 455;
const ABSOLUTE: i32 = 1;
/// Seconds, then nanoseconds.
const TIME_WORDS: usize = 2;
/// The kernel's own results for an interrupted call. Both become EINTR if a handler runs. Otherwise
/// the first goes on with the deadline that the kernel has kept, and the second starts over.
const RESTART_FROM_BLOCK: i64 = -516;
const RESTART_UNLESS_HANDLED: i64 = -514;

pub(super) fn stops() -> Stops {
    let mut stops = vec![
        (libc::SYS_gettimeofday, vec![Test::IsGiven(0)]),
        (libc::SYS_time, vec![]),
        (libc::SYS_timerfd_settime, vec![Test::HasFlag(1, ABSOLUTE)]),
        (libc::SYS_timer_settime, vec![Test::HasFlag(1, ABSOLUTE)]),
        (libc::SYS_futex_waitv, vec![Test::IsGiven(3)]),
        (SYS_FUTEX_WAIT, vec![Test::IsGiven(4)]),
        (libc::SYS_mq_timedsend, vec![Test::IsGiven(4)]),
        (libc::SYS_mq_timedreceive, vec![Test::IsGiven(4)]),
    ];
    for operation in [
        libc::FUTEX_WAIT_BITSET,
        libc::FUTEX_LOCK_PI,
        libc::FUTEX_LOCK_PI2,
        libc::FUTEX_WAIT_REQUEUE_PI,
    ] {
        stops.push((
            libc::SYS_futex,
            vec![Test::Masked(1, libc::FUTEX_CMD_MASK, operation), Test::IsGiven(3)],
        ));
    }
    for clock in (0..CLOCK_IDS as i32).filter(|clock| SERVED_CLOCKS & 1 << clock != 0) {
        let is_this_clock = Test::Masked(0, !0, clock);
        stops.push((libc::SYS_clock_gettime, vec![is_this_clock]));
        stops.push((libc::SYS_clock_nanosleep, vec![is_this_clock, Test::HasFlag(1, ABSOLUTE)]));
    }
    stops
}

/// `None` for a call that has nothing to do with clocks.
pub(super) fn rule(clock: &Clock, thread: &mut Stopped) -> Option<Ruling> {
    let ruling = match thread.call() {
        libc::SYS_clock_gettime | libc::SYS_gettimeofday | libc::SYS_time => read(clock, thread),
        libc::SYS_clock_nanosleep => translate(clock, thread, 2, 0),
        libc::SYS_futex | libc::SYS_futex_waitv => translate(clock, thread, 3, 0),
        SYS_FUTEX_WAIT | libc::SYS_mq_timedsend | libc::SYS_mq_timedreceive => {
            translate(clock, thread, 4, 0)
        }
        // A timer's interval comes before its deadline.
        libc::SYS_timerfd_settime | libc::SYS_timer_settime => {
            translate(clock, thread, 2, TIME_WORDS)
        }
        _ => return None,
    };
    // The kernel has the right answer to a bad argument.
    Some(ruling.unwrap_or(Ruling::Run))
}

fn read(clock: &Clock, thread: &Stopped) -> Option<Ruling> {
    // The true vDSO, which the stub has called, may have to ask the kernel.
    if thread.registers.rip.wrapping_sub(thread.vdso_address().ok()?) < MOST_VDSO_BYTES as u64 {
        return None;
    }
    let [first, second, ..] = thread.arguments();
    let is_gettime = thread.call() == libc::SYS_clock_gettime;
    let now = clock.serve(if is_gettime { first as u32 } else { libc::CLOCK_REALTIME as u32 })?;
    let (seconds, nanoseconds) = (now / SECOND, now % SECOND);
    let put = |address, words: &[i64]| match address {
        0 if !is_gettime => Ok(0),
        _ => thread.write(address, &bytes_of(words)).map(|()| 0).map_err(|_| Errno::EFAULT),
    };
    Some(Ruling::Answer(match thread.call() {
        libc::SYS_clock_gettime => put(second, &[seconds, nanoseconds]),
        libc::SYS_gettimeofday => put(first, &[seconds, nanoseconds / 1000]).and(put(second, &[0])),
        _ => put(first, &[seconds]).and(Ok(seconds)),
    }))
}

/// An argument that points to our copy for as long as its call lasts.
pub(super) struct Translation {
    argument: usize,
    original: u64,
    deadline: i64,
}

/// Has the kernel wait by the true clock. The deadline lies `words_before` into what the argument with
/// this index points to.
fn translate(
    clock: &Clock,
    thread: &mut Stopped,
    argument: usize,
    words_before: usize,
) -> Option<Ruling> {
    let original = thread.arguments()[argument];
    let mut words = thread.read_words(original, words_before + TIME_WORDS).ok()?;
    let [.., seconds @ (0..), nanoseconds @ 0..SECOND] = &mut words[..] else { return None };
    // Zero disarms a timer, and no clock will reach a time that overflows.
    let deadline = seconds.checked_mul(SECOND)?.checked_add(*nanoseconds).filter(|&it| it > 0)?;
    let true_deadline = clock.true_deadline(deadline).max(1);
    (*seconds, *nanoseconds) = (true_deadline / SECOND, true_deadline % SECOND);
    thread.set_argument(argument, thread.lend(&bytes_of(&words)).ok()?);
    thread.store();
    Some(Ruling::RunThen(Errand::Restore(Translation { argument, original, deadline })))
}

impl Translation {
    pub fn restore(self, mut thread: Stopped, clock: &Clock) {
        thread.set_argument(self.argument, self.original);
        let has_timed_out = match thread.call() {
            libc::SYS_clock_nanosleep => thread.result() == 0,
            _ => thread.result() == -i64::from(libc::ETIMEDOUT),
        };
        if thread.result() == RESTART_FROM_BLOCK {
            thread.registers.rax = RESTART_UNLESS_HANDLED as u64;
        } else if has_timed_out && !clock.has_reached(self.deadline) {
            // The clock has changed since the last tick.
            thread.repeat_call();
        }
        thread.store();
    }
}
