//! Numbers in a JSON column that have more digits than a float holds.

use std::ops::Range;

use super::ColumnType;
use super::fields::canonical;

/// Two decimals of so many digits, and of a moderate size, are never the same float.
const FLOAT_DIGITS: usize = 15;
const MODERATE_EXPONENTS: Range<i64> = -290..290;

/// One text for every spelling of valid JSON, with those numbers in full. `None` where it has none of them.
pub(super) fn exact_spelling(json: &str) -> Option<String> {
    let (mut respelled, mut copied) = (String::new(), 0);
    for place in numbers_in(json) {
        if let Some(exact) = in_full(&json[place.clone()]) {
            respelled.extend([&json[copied..place.start], "\"", &exact, "\""]);
            copied = place.end;
        }
    }
    (copied > 0).then(|| canonical(ColumnType::Json, &(respelled + &json[copied..])).into_owned())
}

fn numbers_in(json: &str) -> impl Iterator<Item = Range<usize>> {
    let mut bytes = json.bytes().enumerate().peekable();
    std::iter::from_fn(move || {
        loop {
            match bytes.next()? {
                (_, b'"') => loop {
                    match bytes.next()?.1 {
                        b'\\' => _ = bytes.next(),
                        b'"' => break,
                        _ => {}
                    }
                },
                (start, b'-' | b'0'..=b'9') => {
                    while bytes.next_if(|(_, byte)| byte.is_ascii_digit() || b"+-.eE".contains(byte)).is_some() {}
                    return Some(start..bytes.peek().map_or(json.len(), |(end, _)| *end));
                }
                _ => {}
            }
        }
    })
}

/// Its digits without zeros at either end, and its exponent, unless a float tells it from every other number.
fn in_full(number: &str) -> Option<String> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, ""));
    if mantissa.len() <= FLOAT_DIGITS && exponent.is_empty() {
        return None;
    }
    let (sign, mantissa) = mantissa.strip_prefix('-').map_or(("", mantissa), |rest| ("-", rest));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = [whole, fraction].concat();
    let digits = all.trim_matches('0');
    let shift = (all.len() - all.trim_end_matches('0').len()) as i64 - fraction.len() as i64;
    let exponent = if exponent.is_empty() { 0 } else { exponent.parse().unwrap_or(i64::MIN) }.saturating_add(shift);
    let fits = digits.is_empty() || (digits.len() <= FLOAT_DIGITS && MODERATE_EXPONENTS.contains(&exponent));
    (!fits).then(|| format!("{sign}{digits}e{exponent}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_numbers_that_a_float_blurs_are_spelled_out() {
        for json in [r#"[1,-0.5,1e21,0e-999,100000000000000000000000]"#, r#""\"123456789012345678901""#, "true"] {
            assert_eq!(exact_spelling(json), None, "{json}");
        }
        for json in [r#"{"a":1.0,"b":-1234567890123456.70}"#, r#"{"b":-0.12345678901234567E+16,"a":1}"#] {
            assert_eq!(exact_spelling(json).unwrap(), r#"{"a":1,"b":"-12345678901234567e-1"}"#, "{json}");
        }
        assert_ne!(exact_spelling("1e-400"), exact_spelling("1e-401"));
    }
}
