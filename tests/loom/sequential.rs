//! The oracle for scripted races: some order of the threads' operations gives the same answers.
//!
//! The order keeps each thread's own, and not real time, which a weak memory model does not have.

pub trait Sequential: Clone + PartialEq {
    type Op: Copy;
    type Answer: PartialEq;

    fn apply(&mut self, op: Self::Op) -> Self::Answer;
}

/// Whether some merge of `scripts` gives `answers`, and leads from `before` to `after`.
pub fn explains<S: Sequential, const N: usize>(
    before: &S,
    scripts: [&[S::Op]; N],
    answers: &[Vec<S::Answer>; N],
    after: &S,
) -> bool {
    if scripts.iter().all(|script| script.is_empty()) {
        return before == after;
    }
    (0..N).any(|thread| {
        let Some((&op, rest)) = scripts[thread].split_first() else { return false };
        let (mut state, mut scripts) = (before.clone(), scripts);
        scripts[thread] = rest;
        let answer = &answers[thread][answers[thread].len() - rest.len() - 1];
        state.apply(op) == *answer && explains(&state, scripts, answers, after)
    })
}
