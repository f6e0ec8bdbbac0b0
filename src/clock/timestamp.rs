use std::{
    fmt,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use crate::error::{Error, ErrorKind};

/// Seconds from 1970 to the year 10000, which the format has no room for.
const END: u64 = 253_402_300_800;
const DAY: u64 = 86_400;

/// A whole second in UTC, written as `20130524T000000Z`.
#[derive(Clone, Copy)]
pub(crate) struct Timestamp {
    seconds: u64,
    text: [u8; 16],
}

impl Timestamp {
    pub(crate) fn new(time: SystemTime) -> Result<Self, Error> {
        let seconds = time.duration_since(UNIX_EPOCH).map_or(END, |since| since.as_secs());
        if seconds >= END {
            return Err(Error::new(
                ErrorKind::InvalidTime,
                "the time is before 1970 or after 9999; set the clock",
            ));
        }
        let (year, month, day) = calendar_date((seconds / DAY) as u32);
        let time = (seconds % DAY) as u32;
        let digits = |value: u32| u128::from(((value / 10) << 8) | (value % 10));
        let date =
            digits(year / 100) << 48 | digits(year % 100) << 32 | digits(month) << 16 | digits(day);
        let time = digits(time / 3600) << 32 | digits(time / 60 % 60) << 16 | digits(time % 60);
        // One word, since reading bytes back just after storing them one by one stalls the CPU.
        let text =
            (u128::from_be_bytes(*b"00000000T000000Z") | date << 64 | time << 8).to_be_bytes();
        Ok(Self { seconds, text })
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.text
    }

    /// The `20130524` part.
    pub(crate) fn date(&self) -> [u8; 8] {
        std::array::from_fn(|at| self.text[at])
    }

    pub(crate) fn unix_millis(&self) -> i64 {
        self.seconds as i64 * 1000
    }

    pub(crate) fn to_system_time(self) -> SystemTime {
        UNIX_EPOCH + Duration::from_secs(self.seconds)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.escape_ascii().fmt(f)
    }
}

/// The year, month and day that is `days` after 1970-01-01.
///
/// A calendar crate would not fit in the default build's budget of 35 crates. Years are counted
/// from 1 March of year 0, so that every leap day is the last day of its year and its century.
fn calendar_date(days: u32) -> (u32, u32, u32) {
    let quarters = 4 * (days + 719_468) + 3;
    let century = quarters / 146_097;
    let day_of_century = quarters % 146_097 / 4;
    let quarters = 4 * day_of_century + 3;
    let year = 100 * century + quarters / 1461;
    let day_of_year = quarters % 1461 / 4;
    // From March on, every five months hold 153 days.
    let fifths = 5 * day_of_year + 2;
    let month = fifths / 153 + 3;
    let day = fifths % 153 / 5 + 1;
    if month > 12 { (year + 1, month - 12, day) } else { (year, month, day) }
}

#[cfg(test)]
mod tests {
    use aws_smithy_types::{DateTime, date_time::Format};

    use super::*;

    #[test]
    fn agrees_with_the_sdk_on_every_day_to_2500_and_at_the_end() {
        let days = (0..194_000).map(|day| day * DAY + day * 7919 % DAY);
        for seconds in days.chain([END - 1]) {
            let expected = DateTime::from_secs(seconds as i64).fmt(Format::DateTime).unwrap();
            let ours = Timestamp::new(UNIX_EPOCH + Duration::from_secs(seconds)).unwrap();
            assert_eq!(ours.to_string(), expected.replace(['-', ':'], ""));
        }
    }

    #[test]
    fn refuses_times_the_format_cannot_hold() {
        for time in [UNIX_EPOCH - Duration::from_nanos(1), UNIX_EPOCH + Duration::from_secs(END)] {
            assert_eq!(Timestamp::new(time).err().unwrap().kind(), ErrorKind::InvalidTime);
        }
    }
}
