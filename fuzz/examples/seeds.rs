//! Writes the seeds of all targets into the folder that it is given.

use std::path::PathBuf;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let corpus = PathBuf::from(env::args_os().nth(1).ok_or(io::Error::other("name a folder"))?);
    let seeds = rsvpx_fuzz::seeds();
    for (target, inputs) in
        [("parser", seeds.messages), ("switch", seeds.scripts), ("data_path", rsvpx_fuzz::data_path_seeds())]
    {
        let folder = corpus.join(target);
        fs::create_dir_all(&folder)?;
        inputs
            .iter()
            .enumerate()
            .try_for_each(|(number, input)| fs::write(folder.join(format!("seed-{number}")), input))?;
    }
    Ok(())
}
