//! The marks of the picture, their colours and their meanings.

pub(super) const STYLE: &str = "text{font:12px Helvetica,Arial,sans-serif;fill:#24292f}\
    .caption{font-size:15px;font-weight:bold}.note{fill:#656d76}.bad{fill:#cf222e;font-weight:bold}\
    .grid{stroke:#e6e9ed}.overload{fill:#fff3d1}.wait{fill:#c5d3e3}.late{fill:#e5484d}\
    .run{fill:#1f62b5}.escalated{fill:#e08600}.arrival{fill:#24292f}\
    .demand{stroke:#656d76;stroke-dasharray:2 1.5}.deadline{stroke:#24292f}\
    .closing{fill:#fff;stroke:#9a5b00;stroke-width:1.3}.miss{stroke:#a40e26;stroke-width:2}\
    .surge{fill:#8250df}";
pub(super) const ISOLATION_STYLE: &str = ".borrowing{fill:#2bb5a0}.taking{fill:#6f2da8}\
    .over-budget{fill:#00695c;stroke:#fff;stroke-width:.6}\
    .taken-from{fill:#fff;stroke:#6f2da8;stroke-width:1.8}\
    .runaway{fill:#24292f;stroke:#fff;stroke-width:1.2;fill-rule:evenodd}";
pub(super) const LOST_STYLE: &str = ".lost{fill:#57606a;fill-opacity:.25}";
pub(super) const BAND_STYLE: &str = ".band{fill:#57606a;fill-opacity:.06}";

/// A mark at one time: its class, and its path from the middle of a lane.
pub(super) type Glyph = (&'static str, &'static str);
pub(super) const ARRIVAL: Glyph = ("arrival", "m0 4l3 5h-6z");
pub(super) const DEMAND: Glyph = ("demand", "m0-7v14");
pub(super) const DEADLINE: Glyph = ("deadline", "m0-8v13");
pub(super) const CLOSING: Glyph = ("closing", "m0-4l4 4-4 4-4-4z");
pub(super) const MISS: Glyph = ("miss", "m-4-4l8 8m0-8l-8 8");
pub(super) const SURGE: Glyph = ("surge", "m-1.5-9h3v3h-3z");
pub(super) const OVER_BUDGET: Glyph = ("over-budget", "m0-3l4-7h-8z");
pub(super) const TAKEN_FROM: Glyph = ("taken-from", "m-3.5 0a3.5 3.5 0 0 0 7 0a3.5 3.5 0 0 0-7 0z");
/// A no-entry sign.
pub(super) const RUNAWAY: Glyph = (
    "runaway",
    "m-8 0a8 8 0 0 0 16 0a8 8 0 0 0-16 0zm4-.5h8v1h-8z",
);

/// A mark with a length: its class and its height.
pub(super) type Bar = (&'static str, f64);
pub(super) const WAIT: Bar = ("wait", 4.0);
pub(super) const LATE: Bar = ("late", 6.0);
pub(super) const RUN: Bar = ("run", 11.0);
pub(super) const ESCALATED: Bar = ("escalated", 11.0);
pub(super) const OVERLOAD: Bar = ("overload", 14.0);
pub(super) const BORROWING: Bar = ("borrowing", 11.0);
pub(super) const TAKING: Bar = ("taking", 11.0);
pub(super) const LOST: Bar = ("lost", 14.0);

#[derive(Clone, Copy)]
pub(super) enum Mark {
    Bar(Bar),
    Glyph(Glyph),
}

/// A mark in the legend, and its meaning.
pub(super) type Entry = (Mark, &'static str);
pub(super) const LEGEND_COLUMNS: usize = 6;
pub(super) const BARS: [Entry; 5] = [
    (Mark::Bar(RUN), "runs"),
    (Mark::Bar(WAIT), "waits"),
    (Mark::Bar(LATE), "waits, late"),
    (Mark::Bar(ESCALATED), "runs, escalated"),
    (Mark::Bar(OVERLOAD), "overload mode"),
];
pub(super) const GLYPHS: [Entry; 6] = [
    (Mark::Glyph(ARRIVAL), "arrival"),
    (Mark::Glyph(DEMAND), "pseudo-deadline"),
    (Mark::Glyph(DEADLINE), "deadline"),
    (Mark::Glyph(CLOSING), "window closes"),
    (Mark::Glyph(MISS), "miss"),
    (Mark::Glyph(SURGE), "overrun or other alert"),
];
pub(super) const OF_ISOLATION: [Entry; 5] = [
    (Mark::Bar(BORROWING), "borrows spare time"),
    (Mark::Bar(TAKING), "takes a budget"),
    (Mark::Glyph(OVER_BUDGET), "over budget"),
    (Mark::Glyph(TAKEN_FROM), "its budget is taken"),
    (Mark::Glyph(RUNAWAY), "allowance used up"),
];

pub(super) const OF_DAMAGE: [Entry; 1] = [(Mark::Bar(LOST), "lost from the log")];
