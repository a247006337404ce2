//! Turns a ranking written as straight-line `async` code into a state machine, with no runtime.

use std::{
    future::poll_fn,
    ops::Range,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, Waker},
};

use crate::{Numbers, Plan, Planes, RowSet, TooLarge, budget::Budget, ranking};

/// A ranking in progress. It says which planes it wants, is given them, and yields ranks.
pub struct Ranker {
    work: Pin<Box<dyn Future<Output = bool> + Send>>,
    port: Port,
}

/// What a [`Ranker`] wants done next.
#[derive(Debug)]
pub enum Step {
    /// Fetch these planes and pass them to [`Ranker::give`].
    Read(Round),
    /// Hand these ranks to their rows.
    Deliver(Vec<RankedRows>),
    /// Nothing: the ranking is over.
    Done {
        /// False if it stopped with bits unread that could change a rank.
        exact: bool,
    },
}

/// The same planes of rows in many blocks.
#[derive(Debug)]
pub struct Round {
    /// The field's index in the plan.
    pub field: usize,
    /// The planes, counted from the field's most significant.
    pub planes: Range<u64>,
    /// The rows, with their blocks' indexes, which ascend. No set is empty.
    pub rows: Vec<(usize, RowSet)>,
    /// If time is up, the round may be left unanswered.
    pub optional: bool,
    /// The round goes on from the last one, which was cut short to save memory.
    pub continues: bool,
}

/// Numbers for some rows of one block.
#[derive(Debug)]
pub struct RankedRows {
    /// The block's index.
    pub block: usize,
    /// The rows. A row that never gets a numerator has no rank.
    pub rows: RowSet,
    /// The rank, or the top of its fraction.
    pub numerators: Option<Numbers>,
    /// The bottom of the fraction. It may come in a later step, for these rows and others.
    pub denominators: Option<Numbers>,
    /// The min rank of the row's group.
    pub lows: Option<Numbers>,
    /// The max rank of the row's group.
    pub highs: Option<Numbers>,
    /// The ranked rows before the row's group, over all partitions.
    pub places: Option<Numbers>,
}

impl Ranker {
    /// Starts to rank blocks of these lengths, each at most [`crate::BLOCK_ROWS`].
    pub fn new(plan: Plan, block_rows: Vec<usize>) -> Result<Self, TooLarge> {
        let budget = Budget::new(&plan, &block_rows)?;
        Ok(Self::within(budget, plan, block_rows))
    }

    pub(crate) fn within(budget: Budget, plan: Plan, block_rows: Vec<usize>) -> Self {
        let port = Port::default();
        Self { work: Box::pin(ranking::run(plan, budget, block_rows, port.clone())), port }
    }

    /// Computes until something is needed from outside. Not to be called after [`Step::Done`].
    pub fn step(&mut self) -> Step {
        match self.work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(exact) => Step::Done { exact },
            Poll::Pending => self.port.mailbox().step.take().expect("a ranking pauses only to post a step"),
        }
    }

    /// Answers the last round: one [`Planes`] for each of its row sets, in order.
    pub fn give(&mut self, planes: Vec<Planes>) {
        self.port.mailbox().planes = Some(planes);
    }
}

/// The ranking's side of the exchange.
#[derive(Clone, Default)]
pub(crate) struct Port(Arc<Mutex<Mailbox>>);

#[derive(Default)]
struct Mailbox {
    step: Option<Step>,
    planes: Option<Vec<Planes>>,
    time_is_up: bool,
}

impl Port {
    /// The round's planes, or `None` if it is optional and time is up.
    pub(crate) async fn read(&self, round: Round) -> Option<Vec<Planes>> {
        let (optional, count) = (round.optional, round.planes.end - round.planes.start);
        if optional && self.mailbox().time_is_up {
            return None;
        }
        let shape: Vec<_> = round.rows.iter().map(|(_, rows)| (rows.count(), count as usize)).collect();
        self.post(Step::Read(round)).await;
        let mut mailbox = self.mailbox();
        let answer = mailbox.planes.take();
        let fits = |answer: &Vec<Planes>| answer.iter().map(|planes| (planes.rows(), planes.count())).eq(shape);
        assert!(answer.as_ref().map_or(optional, fits), "a round must be given exactly the planes that it asks for");
        mailbox.time_is_up |= answer.is_none();
        answer
    }

    pub(crate) async fn deliver(&self, mut ranks: Vec<RankedRows>) {
        ranks.retain(|ranked| ranked.rows.count() > 0);
        if !ranks.is_empty() {
            self.post(Step::Deliver(ranks)).await;
        }
    }

    async fn post(&self, step: Step) {
        self.mailbox().step = Some(step);
        poll_fn(|_| if self.mailbox().step.is_some() { Poll::Pending } else { Poll::Ready(()) }).await;
    }

    fn mailbox(&self) -> MutexGuard<'_, Mailbox> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
