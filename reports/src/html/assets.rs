//! The styles and scripts of `page/`, compiled in.

macro_rules! page_files {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../page/", $name))),*)
    };
}

pub(super) const REPORT_STYLE: &str = page_files!("base.css", "report.css", "figures.css");
pub(crate) const SUITE_STYLE: &str = page_files!("base.css", "suite.css");
pub(super) const REPORT_MODULES: &str = page_files!(
    "draw.js",
    "axis.js",
    "routes.js",
    "arrows.js",
    "timeline.js",
    "panels.js",
    "affected.js",
    "chart.js",
    "report.js"
);
