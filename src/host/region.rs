//! Telling a region's name from other labels.

/// Whether a label has the shape of `us-east-1`, `us-gov-west-1` or `eusc-de-east-1`.
pub(crate) fn is_region(label: &str) -> bool {
    // Most labels fail here, before any splitting.
    if !label.as_bytes().last().is_some_and(u8::is_ascii_digit) {
        return false;
    }
    let lower = |word: &[u8]| !word.is_empty() && word.iter().all(u8::is_ascii_lowercase);
    let mut words = label.as_bytes().split(|&byte| byte == b'-');
    words.next().is_some_and(|area| area == b"eusc" || (area.len() == 2 && lower(area)))
        && words.next_back().is_some_and(|number| number.iter().all(u8::is_ascii_digit))
        && words.next().is_some_and(lower)
        && words.next().is_none_or(lower)
        && words.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::is_region;

    #[test]
    fn only_the_shape_of_a_region_passes() {
        for label in ["us-east-1", "us-gov-west-1", "eusc-de-east-1", "ap-southeast-12"] {
            assert!(is_region(label), "{label}");
        }
        let others = "1 s3 us-1 us-east us-east- us--1 us-east-a1 US-east-1 s3-external-1 \
            usa-east-1 us-a-b-c-1 us-east--1 é-east-1";
        for label in others.split(' ').chain([""]) {
            assert!(!is_region(label), "{label}");
        }
    }
}
