//! Dates as people and mail write them, and as Git stores them.

use std::fmt;

use bstr::ByteSlice;
use jiff::ZonedDateTime;

/// Displays as Git's raw form: `1170778938 -0500`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    pub seconds: i64,
    /// East of UTC.
    pub offset_minutes: i32,
}

impl Date {
    pub fn now() -> Self {
        let now = ZonedDateTime::now();
        Self { seconds: now.timestamp().as_second(), offset_minutes: now.offset().seconds() / 60 }
    }

    /// Reads RFC 2822 and the other forms that name a day and a time. No zone means the local one.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = text.to_str().ok()?;
        // A trailing comment, as in "-0500 (EST)".
        let text = text.split_once('(').map_or(text, |(date, _)| date);
        let now = ZonedDateTime::now();
        let earlier = now.checked_sub(jiff::SignedDuration::from_secs(400 * 86_400 + 3_661)).ok()?;
        // Whatever depends on when it is read is no date of a commit.
        Self::relative_to(text, now).filter(|date| Some(*date) == Self::relative_to(text, earlier))
    }

    /// Also reads "yesterday", "2 weeks ago" and days without a time.
    pub fn parse_approximate(text: &[u8]) -> Option<Self> {
        Self::relative_to(text.to_str().ok()?, ZonedDateTime::now())
    }

    fn relative_to(text: &str, now: ZonedDateTime) -> Option<Self> {
        gix_date::parse(text, Some(now))
            .ok()
            .map(|time| Self { seconds: time.seconds, offset_minutes: time.offset / 60 })
    }
}

impl fmt::Display for Date {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, minutes) = (if self.offset_minutes < 0 { '-' } else { '+' }, self.offset_minutes.abs());
        write!(out, "{} {sign}{:02}{:02}", self.seconds, minutes / 60, minutes % 60)
    }
}

/// `GIT_COMMITTER_DATE`, or now.
pub(crate) fn committer_date() -> String {
    let given = std::env::var_os("GIT_COMMITTER_DATE").and_then(|text| Date::parse(text.as_encoded_bytes()));
    given.unwrap_or_else(Date::now).to_string()
}
