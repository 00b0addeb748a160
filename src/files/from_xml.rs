//! XML as people save it, made into one `<config>` element with every line where it was.

use std::collections::BTreeMap;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::{Fault, line_at};
use crate::xml::{self, NETCONF, Quoted};

struct Rewriter<'s> {
    source: &'s str,
    content: String,
    /// The namespace declarations of the wrappers, which the content may rely on.
    declarations: BTreeMap<String, String>,
    open: Vec<Open<'s>>,
    /// The source is in `content` up to here.
    copied: usize,
    /// Whether a server wrote this, so that spaces around a value are part of it.
    is_reply: bool,
    has_data: bool,
}

struct Open<'s> {
    name: &'s str,
    /// Where its start tag ends.
    inside: usize,
    is_wrapper: bool,
    has_children: bool,
}

pub fn rewrite(source: &str) -> Result<String, Fault> {
    // A transcript of a session ends with the marker of RFC 6242 section 4.3.
    let source = source.trim_end().strip_suffix("]]>]]>").unwrap_or(source);
    let mut rewriter = Rewriter {
        source,
        content: String::with_capacity(source.len()),
        declarations: [("xmlns:nc".into(), NETCONF.into())].into(),
        open: Vec::new(),
        copied: 0,
        is_reply: false,
        has_data: false,
    };
    rewriter.read()?;
    let declare = |(name, namespace): (_, &String)| format!(" {name}={}", Quoted(namespace));
    let declarations: String = rewriter.declarations.iter().map(declare).collect();
    let (content, rest) = (rewriter.content, &source[rewriter.copied..]);
    Ok(format!(
        r#"<file:config xmlns:file="{NETCONF}"{declarations}>{content}{rest}</file:config>"#
    ))
}

impl<'s> Rewriter<'s> {
    fn read(&mut self) -> Result<(), Fault> {
        let mut reader = Reader::from_str(self.source);
        loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().map_err(|error| {
                let at = reader.error_position() as usize;
                self.fault(at, format!("The XML is not well-formed: {error}."))
            })?;
            let end = reader.buffer_position() as usize;
            match event {
                Event::Start(tag) => {
                    let open = self.start(&tag, start, end)?;
                    self.open.push(open);
                }
                Event::Empty(tag) => self.start(&tag, start, end).map(drop)?,
                Event::End(_) => self.end(start, end),
                Event::Decl(_) => self.replace(start, end, ""),
                Event::Text(_) if self.is_copied_indentation(start, end) => {
                    self.replace(start, end, "")
                }
                Event::Text(_) | Event::CData(_) | Event::GeneralRef(_) if self.is_at_top() => {
                    let text = self.source[start..end].trim_ascii_start();
                    if !text.is_empty() {
                        let at = end - text.len();
                        return Err(self.fault(at, "There is text outside the elements.".into()));
                    }
                }
                Event::Eof => break,
                _ => {}
            }
        }
        match self.open.last() {
            Some(open) => Err(self.fault(open.inside, format!("<{}> is never closed.", open.name))),
            None if self.has_data => Ok(()),
            None => Err(Fault::empty()),
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>, start: usize, end: usize) -> Result<Open<'s>, Fault> {
        let name = &self.source[start + 1..][..tag.name().0.len()];
        let local = name.rsplit(':').next().unwrap_or(name);
        if self.is_at_top() && local == "rpc-error" {
            return Err(self.fault(start, "This is an error reply, not a configuration.".into()));
        }
        let is_wrapper = self.is_at_top() && matches!(local, "config" | "data" | "rpc-reply");
        if is_wrapper {
            self.is_reply = local != "config";
            self.keep_declarations(tag).map_err(|message| self.fault(start, message))?;
            self.replace(start, end, "");
        }
        self.has_data |= local != "rpc-reply";
        if let Some(parent) = self.open.last_mut() {
            parent.has_children = true;
        }
        Ok(Open { name, inside: end, is_wrapper, has_children: false })
    }

    fn end(&mut self, start: usize, end: usize) {
        match self.open.pop() {
            Some(Open { is_wrapper: true, .. }) => self.replace(start, end, ""),
            Some(Open { has_children: false, inside, .. }) => {
                let text = &self.source[inside..start];
                let value = without_layout(text);
                let is_indented = text.trim_start_matches([' ', '\t']).starts_with('\n')
                    && text.trim_end_matches([' ', '\t']).ends_with('\n');
                if value != text && (is_indented || !self.is_reply) {
                    self.replace(inside, end, &[value, &self.source[start..end]].concat());
                }
            }
            _ => {}
        }
    }

    fn keep_declarations(&mut self, tag: &BytesStart<'_>) -> Result<(), String> {
        for attribute in tag.attributes() {
            let attribute =
                attribute.map_err(|error| format!("An attribute is broken: {error}."))?;
            let name = attribute.key.0;
            if name == "xmlns" || name.starts_with("xmlns:") {
                self.declarations.insert(name.into(), attribute.value.into());
            } else if name.rsplit(':').next() == Some("operation") {
                return Err("An operation belongs on an element inside this one.".into());
            }
        }
        Ok(())
    }

    /// Puts `new` in the place of a part of the source, and after it the lines that went.
    fn replace(&mut self, start: usize, end: usize, new: &str) {
        let lines = |text: &str| text.matches('\n').count();
        self.content += &self.source[self.copied..start];
        self.content += new;
        self.content += &"\n".repeat(lines(&self.source[start..end]) - lines(new));
        self.copied = end;
    }

    /// A web page indents with no-break spaces, which XML takes for text.
    fn is_copied_indentation(&self, start: usize, end: usize) -> bool {
        let (text, next) = (&self.source[start..end], self.source.as_bytes().get(end + 1));
        let is_between_elements = self.open.last().is_none_or(|open| open.has_children)
            || next.is_some_and(u8::is_ascii_alphabetic);
        !text.is_ascii() && text.trim().is_empty() && is_between_elements
    }

    fn is_at_top(&self) -> bool {
        self.open.last().is_none_or(|open| open.is_wrapper)
    }

    fn fault(&self, offset: usize, message: String) -> Fault {
        Fault::at(line_at(self.source, offset), message)
    }
}

/// The source of a value, less the white space and the comments around it. A character reference
/// or a CDATA section is not layout, and so keeps white space that is meant.
fn without_layout(mut text: &str) -> &str {
    loop {
        text = xml::trim(text);
        let after_comment = text.strip_prefix("<!--").and_then(|rest| rest.split_once("-->"));
        let before_comment = text.strip_suffix("-->").and_then(|rest| rest.rsplit_once("<!--"));
        text = match (after_comment, before_comment) {
            (Some((_, after)), _) => after,
            (_, Some((before, comment))) if !comment.contains("-->") => before,
            _ => return text,
        };
    }
}
