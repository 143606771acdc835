//! What a binary was seen to offer, as sorted text.
//!
//! A line `[subject]` opens a section. Each further line is a key and what is known of it, with tabs between them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde_json::Value;

/// The keys whose texts come from a fixed set, so that a program may compare them.
const KEYWORDS: &[&str] = &[
    "arrivals",
    "check",
    "event",
    "hello",
    "kind",
    "limited_by",
    "routing",
    "scheme",
    "state",
    "style",
    "switching",
    "verdict",
];

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Listing(BTreeMap<String, Section>);

/// The facts that are known of each key.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Section(BTreeMap<String, BTreeSet<String>>);

impl Listing {
    pub(crate) fn section(&mut self, subject: &str) -> &mut Section {
        self.0.entry(subject.into()).or_default()
    }

    pub(crate) fn parse(text: &str) -> Self {
        let (mut listing, mut subject) = (Self::default(), "");
        for line in text.lines().filter(|line| !line.is_empty()) {
            if let Some(heading) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                subject = heading;
            } else {
                let mut fields = line.split('\t');
                listing.section(subject).add(fields.next().unwrap(), fields);
            }
        }
        listing
    }

    /// A line for each key of this listing that `today` lacks, or of which `today` lacks a fact.
    pub(crate) fn lost_in(&self, today: &Self) -> Vec<String> {
        let mut lost = Vec::new();
        for (subject, section) in &self.0 {
            for (key, facts) in &section.0 {
                match today.0.get(subject).and_then(|section| section.0.get(key)) {
                    None => lost.push(format!("[{subject}] {key} is gone")),
                    Some(now) if facts.is_subset(now) => {}
                    Some(now) => lost.push(format!("[{subject}] {key} was [{}], and is [{}]", list(facts), list(now))),
                }
            }
        }
        lost
    }
}

fn list(facts: &BTreeSet<String>) -> String {
    Vec::from_iter(facts.iter().map(String::as_str)).join(", ")
}

impl fmt::Display for Listing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (subject, section) in &self.0 {
            writeln!(out, "[{subject}]")?;
            for (key, facts) in &section.0 {
                writeln!(out, "{key}{}", String::from_iter(facts.iter().flat_map(|fact| ["\t", fact])))?;
            }
        }
        Ok(())
    }
}

impl Section {
    pub(crate) fn add(&mut self, key: &str, facts: impl IntoIterator<Item = impl Into<String>>) {
        self.0.entry(key.into()).or_default().extend(facts.into_iter().map(Into::into));
    }

    pub(crate) fn add_key(&mut self, key: &str) {
        self.add(key, [""; 0]);
    }

    /// Adds the path and the type of each leaf. Of a `null`, only the path is known.
    pub(crate) fn add_shape(&mut self, value: &Value) {
        self.add_shape_at("", value);
    }

    fn add_shape_at(&mut self, path: &str, value: &Value) {
        let key = if path.is_empty() { "." } else { path };
        match value {
            Value::Null => self.add_key(key),
            Value::Bool(_) => self.add(key, ["boolean"]),
            Value::Number(number) if number.is_f64() => self.add(key, ["number"]),
            // A fraction would break a program that reads an integer, but not the other way round.
            Value::Number(_) => self.add(key, ["number", "whole"]),
            Value::String(_) if KEYWORDS.contains(&path.rsplit('.').next().unwrap()) => {
                self.add(key, ["string".into(), value.to_string()]);
            }
            Value::String(_) => self.add(key, ["string"]),
            Value::Array(items) => {
                self.add(key, ["array"]);
                for item in items {
                    self.add_shape_at(&format!("{key}[]"), item);
                }
            }
            Value::Object(members) => {
                self.add(key, ["object"]);
                for (name, member) in members {
                    self.add_shape_at(&format!("{path}.{name}"), member);
                }
            }
        }
    }

    /// Adds the exact value of each leaf, as a fact of the object or array that holds it.
    pub(crate) fn add_values(&mut self, key: &str, value: &Value) {
        let members: Vec<(String, &Value)> = match value {
            Value::Object(members) => members.iter().map(|(name, member)| (name.clone(), member)).collect(),
            Value::Array(items) => {
                self.add(key, [format!("length={}", items.len())]);
                items.iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect()
            }
            _ => return self.add(key, [value.to_string()]),
        };
        for (name, member) in members {
            match member {
                Value::Object(_) => self.add_values(&format!("{key}.{name}"), member),
                Value::Array(items) if items.iter().any(Value::is_object) => {
                    self.add_values(&format!("{key}.{name}"), member);
                }
                _ => self.add(key, [format!("{name}={member}")]),
            }
        }
    }

    /// Adds the values under these names only, for an object whose others vary from run to run.
    pub(crate) fn add_values_of(&mut self, key: &str, object: &Value, names: &str) {
        let chosen = names.split_whitespace().filter_map(|name| Some((name.into(), object.get(name)?.clone())));
        self.add_values(key, &Value::Object(chosen.collect()));
    }

    pub(crate) fn add_columns(&mut self, csv: &str) {
        self.add("CSV columns", csv.lines().take(1).flat_map(|header| header.split(',')));
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn shape(value: Value) -> Listing {
        let mut listing = Listing::default();
        listing.section("show").add_shape(&value);
        listing
    }

    #[test]
    fn a_listing_is_read_as_it_was_written() {
        let listing = shape(json!([{ "state": "up", "route": [null], "two words": 1.5 }]));
        assert_eq!(Listing::parse(&listing.to_string()), listing);
    }

    #[test]
    fn additions_lose_nothing() {
        let released = shape(json!({ "label": null, "rate": 1.5, "hops": [] }));
        let today = shape(json!({ "label": 16, "rate": 2, "hops": [{ "address": "192.0.2.1" }], "new": true }));
        assert_eq!(released.lost_in(&today), [""; 0]);
    }

    #[test]
    fn a_key_a_type_and_a_keyword_can_each_be_lost() {
        let released = shape(json!({ "id": 1, "name": null, "state": "up" }));
        let expected = [
            "[show] .id was [number, whole], and is [number]",
            "[show] .name is gone",
            r#"[show] .state was ["up", string], and is ["Up", string]"#,
        ];
        assert_eq!(released.lost_in(&shape(json!({ "id": 1.0, "state": "Up" }))), expected);
    }
}
