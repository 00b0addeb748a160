//! Frames messages as they are written, and hands them on in pieces.

use std::fmt;

use super::framing::Framing;

/// Some clients cannot take a large chunk.
const CHUNK: usize = 60 * 1024;

/// Writing blocks while the client is slow, and fails once it is gone.
pub struct Output<'a> {
    framing: Framing,
    text: String,
    framed: Vec<u8>,
    send: &'a mut dyn FnMut(Vec<u8>) -> fmt::Result,
}

impl<'a> Output<'a> {
    pub fn new(framing: Framing, send: &'a mut dyn FnMut(Vec<u8>) -> fmt::Result) -> Self {
        Self { framing, text: String::new(), framed: Vec::new(), send }
    }

    pub fn framing(&self) -> Framing {
        self.framing
    }

    pub fn end_message(&mut self) -> fmt::Result {
        self.framing.write(self.text.as_bytes(), &mut self.framed);
        self.framing.end(&mut self.framed);
        self.text.clear();
        if self.framed.len() >= CHUNK { self.flush() } else { Ok(()) }
    }

    /// What is framed and not yet handed on.
    pub fn finish(self) -> Vec<u8> {
        self.framed
    }

    fn flush(&mut self) -> fmt::Result {
        (self.send)(std::mem::take(&mut self.framed))
    }

    /// Chunks end between characters, because clients decode each chunk by itself.
    #[cold]
    fn write_across_chunks(&mut self, mut text: &str) -> fmt::Result {
        while self.text.len() + text.len() > CHUNK {
            let (fits, rest) = text.split_at(text.floor_char_boundary(CHUNK - self.text.len()));
            self.text += fits;
            self.framing.write(self.text.as_bytes(), &mut self.framed);
            self.text.clear();
            self.flush()?;
            text = rest;
        }
        self.text += text;
        Ok(())
    }
}

impl fmt::Write for Output<'_> {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.text.len() + text.len() > CHUNK {
            return self.write_across_chunks(text);
        }
        self.text += text;
        Ok(())
    }
}
