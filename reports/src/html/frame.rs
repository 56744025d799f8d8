//! What all pages share: the header, and the styles and scripts of `page/`, compiled in.

use qcjepsen_checker::Validity;

use super::embed::FACT_CHARACTERS;
use crate::words::{self, shown};

macro_rules! page_files {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../page/", $name))),*)
    };
}

const REPORT_STYLE: &str = page_files!("base.css", "report.css", "figures.css", "entries.css");
pub(crate) const SUITE_STYLE: &str = page_files!("base.css", "suite.css");
pub(crate) const HUNT_STYLE: &str =
    page_files!("base.css", "report.css", "figures.css", "hunt.css");
const REPORT_MODULES: &str = page_files!(
    "draw.js",
    "axis.js",
    "routes.js",
    "arrows.js",
    "timeline.js",
    "panels.js",
    "affected.js",
    "chart.js",
    "entries.js",
    "report.js"
);

/// The modules become one, in which what they import is already in scope.
pub(crate) fn script() -> String {
    REPORT_MODULES.split_inclusive('\n').filter(|line| !line.starts_with("import ")).collect()
}

/// What `frame.html` puts at the top of every page.
pub(crate) struct Frame {
    pub validity: Validity,
    pub badge: &'static str,
    pub headline: String,
    pub facts: Vec<(&'static str, String)>,
    pub style: &'static str,
}

impl Frame {
    pub(crate) fn new(
        validity: Validity,
        headline: &str,
        mut facts: Vec<(&'static str, String)>,
    ) -> Self {
        facts.retain(|(_, value)| !value.is_empty());
        facts.iter_mut().for_each(|(_, value)| *value = shown(value, FACT_CHARACTERS));
        let headline = shown(headline, FACT_CHARACTERS);
        Self { validity, badge: words::verdict(validity), headline, facts, style: REPORT_STYLE }
    }

    pub(crate) fn class(&self) -> &'static str {
        words::verdict(self.validity)
    }

    pub(crate) fn mark(&self) -> char {
        words::mark(self.validity)
    }
}
