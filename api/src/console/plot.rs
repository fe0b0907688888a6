//! Plots as inline SVG. Only the bars stretch, and labels are ordinary text, so they stay legible at any width.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use maud::{Markup, html};

/// A name, and values by day.
pub type Series<'a> = (&'a str, BTreeMap<String, f64>);

pub fn first_day(today: NaiveDate, days: u16) -> NaiveDate {
    today - chrono::Days::new(u64::from(days) - 1)
}

/// The least of 1, 2, 3, 4, 6, 8 or 10 times a power of ten that holds `value`.
fn round_up(value: f64) -> f64 {
    let power = 10_f64.powf(value.log10().floor());
    [1.0, 2.0, 3.0, 4.0, 6.0, 8.0]
        .into_iter()
        .map(|step| step * power)
        .find(|top| *top >= value)
        .unwrap_or(10.0 * power)
}

/// One stack of columns for each day.
pub fn by_day(first: NaiveDate, days: u16, series: &[Series<'_>], spell: fn(f64) -> String, if_empty: &str) -> Markup {
    let days = Vec::from_iter(first.iter_days().take(days.into()).map(|day| day.to_string()));
    columns(&days, "day", series, spell, if_empty)
}

/// One stack for each label, which is a day or another `unit` of time.
pub fn columns(days: &[String], unit: &str, series: &[Series<'_>], spell: fn(f64) -> String, if_empty: &str) -> Markup {
    let values = |day| series.iter().map(move |(_, values)| values.get::<String>(day).copied().unwrap_or(0.0));
    let most = days.iter().map(|day| values(day).sum()).fold(0.0, f64::max);
    if most <= 0.0 {
        return html! { p.empty { (if_empty) } };
    }
    let top = round_up(most);
    let stack = |day| {
        values(day).scan(0.0, |sum, value| {
            *sum += value;
            Some((100.0 - 100.0 * *sum / top, 100.0 * value / top))
        })
    };
    html! {
        figure.plot {
            div.ticks { @for tick in [top, top / 2.0, 0.0] { span { (spell(tick)) } } }
            svg viewBox={ "0 0 " (days.len()) " 100" } preserveAspectRatio="none" role="img"
                aria-label={ "Columns by " (unit) ". The highest is " (spell(most)) } {
                path.grid d={ "M0 0H" (days.len()) "M0 50H" (days.len()) "M0 100H" (days.len()) } {}
                @for (index, day) in days.iter().enumerate() {
                    g {
                        title {
                            (day) @for ((name, _), value) in series.iter().zip(values(day)) {
                                "\n" (name) ": " (spell(value))
                            }
                        }
                        @for (tone, (y, height)) in stack(day).enumerate() {
                            rect class={ "tone" (tone) } x={ (index) ".12" } width="0.76" y=(format!("{y:.2}"))
                            height=(format!("{height:.2}")) {}
                        }
                    }
                }
            }
            div.days { @for index in [0, days.len() / 2, days.len() - 1] { span { (days[index]) } } }
            @if series.len() > 1 {
                figcaption {
                    @for (tone, (name, _)) in series.iter().enumerate() { span class={ "key tone" (tone) } { (name) } }
                }
            }
        }
    }
}

/// Each row is a label, a value, and that value in words.
pub fn bars(rows: &[(Markup, f64, String)], if_empty: &str) -> Markup {
    let most = rows.iter().map(|(_, value, _)| *value).fold(0.0, f64::max);
    html! {
        @if most <= 0.0 { p.empty { (if_empty) } } @else {
            dl.bars { @for (label, value, words) in rows {
                dt { (label) }
                dd {
                    svg aria-hidden="true" {
                        rect.tone0 width=(format!("{:.1}%", 100.0 * value / most)) height="100%" rx="3" {}
                    }
                }
                dd.number { (words) }
            } }
        }
    }
}
