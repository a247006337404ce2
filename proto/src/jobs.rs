//! What clients and the coordinator both read into the messages about jobs.

use std::time::Duration;

use crate::v1::{Job, JobState, SubmitJobRequest};

const DEFAULT_WAIT: Duration = Duration::from_secs(30);
/// As good as for ever, and safe to add to a clock.
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);

impl SubmitJobRequest {
    /// How long a worker may stay away.
    pub fn wait(&self) -> Duration {
        self.wait_millis.map_or(DEFAULT_WAIT, Duration::from_millis).min(LONGEST_WAIT)
    }
}

impl Job {
    /// Whether its state is final.
    pub fn has_ended(&self) -> bool {
        matches!(self.state(), JobState::Succeeded | JobState::Failed | JobState::Cancelled)
    }
}

impl JobState {
    /// The state as one lower-case word.
    pub fn word(self) -> &'static str {
        match self {
            Self::Unspecified => "unknown",
            Self::Queued => "queued",
            Self::Waiting => "waiting",
            Self::Running => "running",
            Self::Committing => "committing",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}
