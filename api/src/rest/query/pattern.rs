//! `like` and `ilike`, in time that follows the length of the text, whatever the pattern.

use std::collections::BTreeMap;

use super::{Result, unsupported};

/// Between two `%`, where one of them is `_`. Each is a bit of the search's state.
const MAX_LOOSE_CHARS: usize = u128::BITS as usize;

/// `None` stands for any one character.
type Piece = Vec<Option<char>>;

pub struct Pattern {
    ignores_case: bool,
    first: Piece,
    between: Vec<Search>,
    /// `None` where the pattern has no `%`.
    last: Option<Piece>,
}

enum Search {
    Exact(String),
    /// For each character, and for any other, a bit for each place where it fits.
    Loose {
        places: BTreeMap<char, u128>,
        any: u128,
        last: u128,
    },
}

/// One character for one, as in PostgreSQL, so that `_` counts alike on both sides.
fn lower(letter: char) -> char {
    if letter == 'ς' { 'σ' } else { letter.to_lowercase().next().unwrap_or(letter) }
}

impl Pattern {
    /// PostgREST reads `*` as `%`.
    pub fn new(text: &str, ignores_case: bool) -> Result<Self> {
        let (mut pieces, mut piece) = (Vec::new(), Piece::new());
        let mut chars = text.chars().map(|it| {
            if it == '*' {
                '%'
            } else if ignores_case {
                lower(it)
            } else {
                it
            }
        });
        while let Some(next) = chars.next() {
            match next {
                '%' => pieces.push(std::mem::take(&mut piece)),
                '_' => piece.push(None),
                '\\' => {
                    piece.push(Some(chars.next().ok_or_else(|| unsupported("pattern", text, "it ends in a lone \\"))?))
                }
                other => piece.push(Some(other)),
            }
        }
        let mut pieces = pieces.into_iter();
        let Some(first) = pieces.next() else {
            return Ok(Self { ignores_case, first: piece, between: vec![], last: None });
        };
        let too_long = || {
            let instead =
                format!("a part with _ between two % has at most {MAX_LOOSE_CHARS} characters; write \\_ for itself");
            unsupported("pattern", text, &instead)
        };
        let between = pieces.filter(|piece| !piece.is_empty()).map(|piece| Search::new(&piece).ok_or_else(too_long));
        Ok(Self { ignores_case, first, between: between.collect::<Result<_>>()?, last: Some(piece) })
    }

    pub fn matches(&self, text: &str) -> bool {
        let lowered = self.ignores_case.then(|| String::from_iter(text.chars().map(lower)));
        let mut chars = lowered.as_deref().unwrap_or(text).chars();
        let fits =
            |wanted: &Option<char>, found: Option<char>| found.is_some() && (wanted.is_none() || *wanted == found);
        if !self.first.iter().all(|wanted| fits(wanted, chars.next())) {
            return false;
        }
        let Some(last) = &self.last else { return chars.next().is_none() };
        last.iter().rev().all(|wanted| fits(wanted, chars.next_back()))
            && self.between.iter().try_fold(chars.as_str(), |rest, search| search.past_first_in(rest)).is_some()
    }
}

impl Search {
    fn new(piece: &Piece) -> Option<Self> {
        if let Some(exact) = piece.iter().copied().collect() {
            return Some(Self::Exact(exact));
        }
        let last = 1_u128.checked_shl(u32::try_from(piece.len() - 1).ok()?)?;
        let (mut places, mut any) = (BTreeMap::new(), 0);
        for (place, wanted) in piece.iter().enumerate() {
            *wanted.map_or(&mut any, |letter| places.entry(letter).or_default()) |= 1 << place;
        }
        Some(Self::Loose { places, any, last })
    }

    fn past_first_in<'t>(&self, text: &'t str) -> Option<&'t str> {
        match self {
            Self::Exact(exact) => text.split_once(exact.as_str()).map(|(_, rest)| rest),
            Self::Loose { places, any, last } => {
                let (mut chars, mut matched) = (text.chars(), 0_u128);
                while matched & last == 0 {
                    matched = (matched << 1 | 1) & (any | places.get(&chars.next()?).unwrap_or(&0));
                }
                Some(chars.as_str())
            }
        }
    }
}
