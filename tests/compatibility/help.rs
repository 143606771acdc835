//! Reading what `--help` says of one command.

use crate::listing::Section;

/// A subcommand, an argument or a flag.
struct Entry {
    /// Such as `-c, --config <FILE>`.
    synopsis: String,
    description: String,
}

pub(crate) struct Help(String);

impl Help {
    pub(crate) fn new(text: String) -> Self {
        Self(text)
    }

    /// The subcommands, under their names and their aliases.
    pub(crate) fn subcommands(&self) -> Vec<String> {
        let entries = self.entries_under(|heading| heading == "Commands:");
        let names = entries.iter().flat_map(|entry| entry.aliases().into_iter().chain([entry.synopsis.as_str()]));
        names.filter(|&name| name != "help").map(String::from).collect()
    }

    pub(crate) fn add_arguments(&self, section: &mut Section) {
        for (position, entry) in (1..).zip(self.entries_under(|heading| heading == "Arguments:")) {
            let key = format!("argument {position}");
            section.add(&key, entry.value_facts());
            section.add(&key, entry.synopsis.starts_with('[').then_some("optional"));
        }
    }

    pub(crate) fn add_flags(&self, section: &mut Section) {
        let usage = self.0.lines().find(|line| line.starts_with("Usage:")).unwrap();
        for entry in self.entries_under(|_| true).iter().filter(|entry| entry.synopsis.starts_with('-')) {
            let words = entry.synopsis.split([' ', ',']).map(|word| word.trim_end_matches('.'));
            let names: Vec<_> = words.filter(|word| word.starts_with('-')).chain(entry.aliases()).collect();
            let (long, short): (Vec<&str>, Vec<&str>) = names.iter().partition(|name| name.starts_with("--"));
            let takes_value = entry.synopsis.contains('<');
            // The usage line names only the flags that are required.
            let is_optional = !usage.split(' ').any(|word| names.contains(&word));
            for name in if long.is_empty() { &short } else { &long } {
                section.add(name, short.iter().copied());
                section.add(name, entry.value_facts());
                section.add(name, takes_value.then_some("with-value"));
                section.add(name, (!takes_value || entry.synopsis.contains("[<")).then_some("without-value"));
                section.add(name, is_optional.then_some("optional"));
            }
        }
    }

    fn entries_under(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Entry> {
        let (mut entries, mut heading) = (Vec::<Entry>::new(), "");
        for line in self.0.lines().filter(|line| !line.trim().is_empty()) {
            let text = line.trim();
            match line.len() - line.trim_start().len() {
                0 => heading = text,
                _ if !is_wanted(heading) => {}
                // A flag without a short name is indented by six spaces, and a description by more.
                1..=6 => {
                    let (synopsis, description) = text.split_once("  ").unwrap_or((text, ""));
                    entries.push(Entry { synopsis: synopsis.into(), description: description.into() });
                }
                _ => entries.last_mut().unwrap().description += &format!("\n{text}"),
            }
        }
        entries
    }
}

impl Entry {
    /// The text of a note such as `[default: 5s]`.
    fn note(&self, label: &str) -> Option<&str> {
        Some(self.description.split_once(&format!("[{label}: "))?.1.split_once(']')?.0)
    }

    fn aliases(&self) -> Vec<&str> {
        self.note("aliases").or(self.note("alias")).map_or(Vec::new(), |list| list.split(", ").collect())
    }

    fn value_facts(&self) -> Vec<String> {
        let mut facts: Vec<_> = self.choices().iter().map(|choice| format!("choice={choice}")).collect();
        // A default in prose may be reworded.
        facts.extend(self.note("default").filter(|text| !text.contains(' ')).map(|text| format!("default={text}")));
        facts.extend(self.note("env").and_then(|text| text.split_once('=')).map(|(name, _)| format!("env={name}")));
        facts.extend(self.synopsis.ends_with("...").then(|| "repeats".into()));
        facts
    }

    /// The enumerated values: from a value's name such as `<on|off>`, from a note, or from a list in the description.
    fn choices(&self) -> Vec<&str> {
        let value_name = self.synopsis.split(['<', '>']).nth(1).filter(|name| name.contains('|'));
        let named = value_name.into_iter().flat_map(|name| name.split('|'));
        let noted = self.note("possible values").into_iter().flat_map(|list| list.split(", "));
        let listed = self.description.lines().filter_map(|line| line.strip_prefix("- ")?.split(':').next());
        named.chain(noted).chain(listed).collect()
    }
}
