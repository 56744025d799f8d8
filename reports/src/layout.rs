//! The layout of a summary in the terminal: a headline, labelled rows and an explanation.

use crate::words::{counted, one_line, printable, shortened};

pub(crate) const LINE_CHARACTERS: usize = 600;
const LABEL_CHARACTERS: usize = 12;
const EXPLANATION_LINES: usize = 60;

#[derive(Default)]
pub(crate) struct Summary {
    text: String,
}

impl Summary {
    pub fn line(&mut self, line: &str) {
        self.text += &one_line(line);
        self.text.push('\n');
    }

    pub fn row(&mut self, label: &str, text: &str) {
        self.line(&format!("  {label:LABEL_CHARACTERS$} {text}"));
    }

    pub fn rows(&mut self, label: &str, texts: impl IntoIterator<Item = String>) {
        for (position, text) in texts.into_iter().enumerate() {
            self.row(if position == 0 { label } else { "" }, &text);
        }
    }

    pub fn explanation(&mut self, text: &str) {
        self.line("");
        let mut lines = text.lines();
        for line in lines.by_ref().take(EXPLANATION_LINES) {
            self.line(&shortened(line, LINE_CHARACTERS));
        }
        if let hidden @ 1.. = lines.count() as u64 {
            self.line(&format!(
                "  … {} in report.json",
                counted(hidden, "more line", "more lines")
            ));
        }
    }

    /// The text, with nothing in it that could steer a terminal.
    pub fn finish(self) -> String {
        printable(&self.text)
    }
}
