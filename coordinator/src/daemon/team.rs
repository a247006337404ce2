//! The workers of one attempt: every holder of the dataset, each in one unbroken attendance.

use std::{collections::HashMap, sync::Arc};

use sonik_proto::{Fault, FaultKind, names::listed, v1::JobState};
use tokio::time::{Instant, timeout_at};
use tracing::info;

use super::{
    job::OpenJob,
    roster::{Member, Roll},
};
use crate::driver::WorkerLink;

pub struct Team {
    dataset: String,
    members: Vec<Arc<Member>>,
}

impl Team {
    /// Waits until every holder of the job's dataset is here. Each may stay away for the job's `wait`.
    pub async fn gather(job: &OpenJob) -> Result<Self, Fault> {
        let (roster, dataset, wait) = (&job.cluster.roster, &job.request.dataset, job.request.wait());
        let began = Instant::now();
        let mut away_since = HashMap::new();
        loop {
            let absent = {
                let roll = roster.roll();
                if let Some(team) = Self::complete(&roll, dataset) {
                    return Ok(team);
                }
                roll.absentees(dataset)
            };
            away_since.retain(|name, _| absent.contains(name));
            for name in &absent {
                away_since.entry(name.clone()).or_insert_with(Instant::now);
            }
            info!(workers = listed(&absent), "job waiting for workers");
            job.enter(JobState::Waiting, absent.clone());
            let deadline = away_since.values().copied().min().unwrap_or(began) + wait;
            let change = roster.until(|roll| {
                (roll.absentees(dataset) != absent || Self::complete(roll, dataset).is_some()).then_some(())
            });
            if timeout_at(deadline, change).await.is_ok() {
                continue;
            }
            if absent.is_empty() {
                return Err(roster.roll().unknown_dataset(dataset));
            }
            return Err(FaultKind::Unavailable.fault(format!(
                "dataset {dataset} is incomplete: waited {wait:?} for worker {}. Bring it back, allow a longer \
                 --wait, or declare its shards gone with `sonik forget-worker`",
                listed(&absent)
            )));
        }
    }

    fn complete(roll: &Roll, dataset: &str) -> Option<Self> {
        let members: Vec<_> = roll.holders(dataset).iter().filter_map(|name| roll.member(name)).collect();
        (!members.is_empty() && roll.absentees(dataset).is_empty()).then(|| Self { dataset: dataset.into(), members })
    }

    pub fn names(&self) -> Vec<String> {
        self.members.iter().map(|member| member.name.clone()).collect()
    }

    pub fn links(&self) -> Vec<WorkerLink> {
        self.members.iter().map(|member| WorkerLink { name: member.name.clone(), link: member.link.clone() }).collect()
    }

    /// Fails if a member has begun to drain, as it may while the job is queued.
    pub fn check_willing(&self, roll: &Roll) -> Result<(), Fault> {
        match roll.absentees(&self.dataset).as_slice() {
            [] => Ok(()),
            absent => Err(FaultKind::Unavailable.fault(format!("worker {} takes no new jobs", listed(absent)))),
        }
    }

    /// A member whose attendance has ended.
    pub fn lost(&self, roll: &Roll) -> Option<&str> {
        let is_here = |member: &Arc<Member>| roll.member(&member.name).is_some_and(|now| Arc::ptr_eq(&now, member));
        self.members.iter().find(|member| !is_here(member)).map(|member| member.name.as_str())
    }

    /// Why this is no longer the dataset's team, if it is not.
    pub fn upset(&self, roll: &Roll) -> Option<Fault> {
        if let Some(name) = self.lost(roll) {
            return Some(FaultKind::Unavailable.fault(format!("worker {name} was lost")));
        }
        self.outgrown(roll)
    }

    /// A fault if the dataset has other holders now, so that the team's ranks would be of another table.
    pub fn outgrown(&self, roll: &Roll) -> Option<Fault> {
        (roll.holders(&self.dataset) != self.names())
            .then(|| FaultKind::Unavailable.fault(format!("the workers of dataset {} changed", self.dataset)))
    }
}
