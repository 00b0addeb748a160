//! Text for people: tables, and names that stay text on a terminal.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

/// A column is padded to no more than this, so one long name does not widen every row.
const MAX_PADDING: usize = 48;

/// Text in which the characters that a terminal would act on are spelled out.
pub struct Plain<'a>(pub &'a str);

/// Rows in aligned columns. Every cell is written [`Plain`], and an empty one as `-`.
pub struct Table<const N: usize>(Vec<[String; N]>);

/// Whether a character moves the cursor, reorders the line, or cannot be seen.
pub fn is_hidden(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
}

/// A number with its noun: "1 policy", "2 policies".
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

pub fn yes_or_no(yes: bool) -> &'static str {
    if yes { "yes" } else { "no" }
}

impl Display for Plain<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match is_hidden(c) {
            true => c.escape_default().fmt(f),
            false => f.write_char(c),
        })
    }
}

impl<const N: usize> Table<N> {
    pub fn new(headings: [&str; N]) -> Self {
        Self(vec![headings.map(String::from)])
    }

    pub fn row(&mut self, cells: [String; N]) {
        self.0.push(cells.map(|cell| match cell {
            _ if cell.is_empty() => "-".into(),
            _ if cell.contains(is_hidden) => Plain(&cell).to_string(),
            _ => cell,
        }));
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let widths: [usize; N] = std::array::from_fn(|column| {
            let widths = self.0.iter().map(|row| row[column].width());
            widths.max().unwrap_or(0).min(MAX_PADDING)
        });
        self.0.iter().try_for_each(|row| {
            for (cell, width) in row.iter().zip(widths).take(N - 1) {
                write!(out, "{cell}{:1$}", "", width.saturating_sub(cell.width()) + 2)?;
            }
            writeln!(out, "{}", row[N - 1])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_aligned_by_what_they_take_on_the_screen() {
        let mut table = Table::new(["NAME", "COLOR"]);
        table.row(["東京都".into(), "1".into()]);
        table.row(["a\n\u{202e}".into(), String::new()]);
        let mut out = Vec::new();
        table.write(&mut out).unwrap();
        let lines = ["NAME         COLOR", "東京都       1", r"a\n\u{202e}  -", ""];
        assert_eq!(String::from_utf8(out).unwrap(), lines.join("\n"));
    }
}
