//! Turns times on a wall clock into instants.

use arrow_array::timezone::Tz;
use chrono::{DateTime, MappedLocalTime, Offset, TimeZone};
use sonik_proto::{Fault, FaultKind};

use crate::place::quoted;

pub(crate) const SECONDS_PER_DAY: i64 = 86_400;

/// The zone of dates and times that have no offset.
#[derive(Clone, Copy)]
pub(crate) struct Zone(Tz);

impl Zone {
    pub(crate) fn named(name: &str) -> Result<Option<Self>, Fault> {
        if name.is_empty() {
            return Ok(None);
        }
        let zone = if name.eq_ignore_ascii_case("utc") { "UTC" } else { name }.parse().map_err(|_| {
            FaultKind::Usage.fault(format!(
                "--timezone {} is not known. Give a name such as Europe/Lisbon or UTC, or an offset such as +05:30",
                quoted(name)
            ))
        })?;
        Ok(Some(Self(zone)))
    }

    /// The seconds that the zone is ahead of UTC when its clocks show `local` seconds since 1970.
    pub(crate) fn offset_at(self, local: i128) -> Result<i64, String> {
        let time = i64::try_from(local).ok().and_then(|local| DateTime::from_timestamp(local, 0));
        let time = time.ok_or("the time is too far off for --timezone")?.naive_utc();
        let trouble = match self.0.offset_from_local_datetime(&time) {
            MappedLocalTime::Single(offset) => return Ok(offset.fix().local_minus_utc().into()),
            MappedLocalTime::Ambiguous(..) => "comes twice",
            MappedLocalTime::None => "is skipped",
        };
        Err(format!(
            "{time} {trouble} in {} as the clocks change. Write it with its offset, or give --timezone a fixed offset",
            self.0
        ))
    }
}
