//! Choices, their reasons, and what is learnt from a conflict among them.

use std::ops::Not;

/// One of the two answers to a question.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Literal(u32);

impl Literal {
    pub fn question(self) -> usize {
        self.0 as usize / 2
    }

    pub fn is_yes(self) -> bool {
        self.0.is_multiple_of(2)
    }
}

impl Not for Literal {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Default)]
struct Question {
    answer: Option<Literal>,
    /// How many guesses stood when it was answered.
    depth: usize,
    /// The choices that force the answer.
    reason: Vec<Literal>,
    is_seen: bool,
}

#[derive(Default)]
pub(super) struct Clauses {
    questions: Vec<Question>,
    trail: Vec<Literal>,
    /// Where each guess stands on the trail.
    guesses: Vec<usize>,
    /// How much of the trail [`Clauses::next_unapplied`] has given out.
    applied: usize,
    /// Sets of choices that cannot all be made. The first two of each are watched.
    nogoods: Vec<Vec<Literal>>,
    watchers: Vec<Vec<u32>>,
}

impl Clauses {
    /// Gives the answer yes.
    pub fn ask(&mut self) -> Literal {
        self.questions.push(Question::default());
        self.watchers.extend([Vec::new(), Vec::new()]);
        Literal(self.watchers.len() as u32 - 2)
    }

    pub fn stands(&self, literal: Literal) -> bool {
        self.questions[literal.question()].answer == Some(literal)
    }

    pub fn guess(&mut self, literal: Literal) {
        self.guesses.push(self.trail.len());
        self.force(literal, Vec::new());
    }

    pub fn force(&mut self, literal: Literal, reason: Vec<Literal>) {
        self.questions[literal.question()] =
            Question { answer: Some(literal), depth: self.guesses.len(), reason, is_seen: false };
        self.trail.push(literal);
    }

    pub fn next_unapplied(&mut self) -> Option<Literal> {
        let literal = *self.trail.get(self.applied)?;
        self.applied += 1;
        Some(literal)
    }

    /// About the work of [`Clauses::propagate`].
    pub fn watcher_count(&self, literal: Literal) -> usize {
        self.watchers[literal.0 as usize].len()
    }

    /// Forces what the nogoods make of a new choice. Gives a nogood that now stands whole, if any.
    pub fn propagate(&mut self, literal: Literal) -> Option<Vec<Literal>> {
        let mut watchers = std::mem::take(&mut self.watchers[literal.0 as usize]);
        let mut conflict = None;
        watchers.retain(|&id| {
            if conflict.is_some() {
                return true;
            }
            let nogood = &mut self.nogoods[id as usize];
            let stands = |it: Literal| self.questions[it.question()].answer == Some(it);
            if nogood[0] == literal {
                nogood.swap(0, 1);
            }
            let other = nogood[0];
            if stands(!other) {
                return true;
            }
            if let Some(open) = (2..nogood.len()).find(|&place| !stands(nogood[place])) {
                nogood.swap(1, open);
                self.watchers[nogood[1].0 as usize].push(id);
                return false;
            }
            if stands(other) {
                conflict = Some(nogood.clone());
            } else {
                let reason = nogood[1..].to_vec();
                self.force(!other, reason);
            }
            true
        });
        self.watchers[literal.0 as usize] = watchers;
        conflict
    }

    /// Takes guesses back until the conflict's cause can be reversed, and reverses it. One of the
    /// conflict's choices must be as recent as the last guess. False if there is no guess to blame.
    pub fn learn(&mut self, conflict: &[Literal]) -> bool {
        if self.guesses.is_empty() {
            return false;
        }
        let mut nogood = self.first_cut(conflict);
        let depth = |literal: &Literal| self.questions[literal.question()].depth;
        nogood.sort_by_key(|literal| std::cmp::Reverse(depth(literal)));
        let kept = nogood.get(1).map_or(0, depth);
        self.applied = self.guesses[kept];
        self.guesses.truncate(kept);
        for literal in self.trail.drain(self.applied..) {
            self.questions[literal.question()].answer = None;
        }
        self.force(!nogood[0], nogood[1..].to_vec());
        if let [first, second, ..] = nogood[..] {
            self.watchers[first.0 as usize].push(self.nogoods.len() as u32);
            self.watchers[second.0 as usize].push(self.nogoods.len() as u32);
            self.nogoods.push(nogood);
        }
        true
    }

    /// Replaces the choices since the last guess with their reasons, until one is left.
    fn first_cut(&mut self, conflict: &[Literal]) -> Vec<Literal> {
        let (mut nogood, mut recent) = (Vec::new(), 0);
        let mut causes = conflict.to_vec();
        for &literal in self.trail.iter().rev() {
            for cause in causes.drain(..) {
                let question = &mut self.questions[cause.question()];
                if question.depth > 0 && !std::mem::replace(&mut question.is_seen, true) {
                    match question.depth == self.guesses.len() {
                        true => recent += 1,
                        false => nogood.push(cause),
                    }
                }
            }
            let question = &mut self.questions[literal.question()];
            if std::mem::take(&mut question.is_seen) {
                recent -= 1;
                if recent == 0 {
                    nogood.push(literal);
                    break;
                }
                causes.extend(&question.reason);
            }
        }
        nogood.iter().for_each(|literal| self.questions[literal.question()].is_seen = false);
        nogood
    }
}
