//! Text that stays text inside XML.

use std::fmt::{self, Display, Write};

/// Character data.
pub struct Text<'a>(pub &'a str);

/// An attribute value, with its quotes.
pub struct Quoted<'a>(pub &'a str);

impl Text<'_> {
    pub fn write(&self, out: &mut impl Write) -> fmt::Result {
        escape(self.0, false, out)
    }
}

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f)
    }
}

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        escape(self.0, true, f)?;
        f.write_char('"')
    }
}

fn escape(text: &str, quoted: bool, out: &mut impl Write) -> fmt::Result {
    let mut written = 0;
    for (at, c) in text.char_indices() {
        let replacement = match c {
            '&' => "&amp;",
            '<' => "&lt;",
            // Also keeps the end-of-message marker `]]>]]>` out of the text.
            '>' => "&gt;",
            // A parser would turn a raw CR into a line feed, and some clients drop it.
            '\r' => "&#13;",
            '"' if quoted => "&quot;",
            '\n' if quoted => "&#10;",
            '\t' if quoted => "&#9;",
            _ if !super::is_legal(c) => "\u{fffd}",
            _ => continue,
        };
        out.write_str(&text[written..at])?;
        out.write_str(replacement)?;
        written = at + c.len_utf8();
    }
    out.write_str(&text[written..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_control_characters_never_pass_raw() {
        assert_eq!(Text("]]>]]><&\r\0é\"").to_string(), "]]&gt;]]&gt;&lt;&amp;&#13;\u{fffd}é\"");
        assert_eq!(Quoted("a\"\n").to_string(), "\"a&quot;&#10;\"");
    }
}
