//! Turns files, directories and globs into a list of shards.

use std::{
    collections::{HashMap, HashSet},
    fs, io,
    path::{Component, Path, PathBuf},
};

use sonik_proto::{Fault, natural_order};

use crate::faults::{bad_input, printable, unreadable};

/// A file that holds one shard.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ShardFile {
    /// What messages call it.
    pub label: String,
    /// Its path below the dataset, with `/` between folders. Its result has the same name.
    pub name: String,
    /// Where it is.
    pub path: PathBuf,
}

/// Lists the shards that `paths` stand for: in argument order, and in natural name order within a directory or glob.
///
/// A path that gives no shard and a file that is listed twice are errors, since either would give wrong ranks.
pub fn discover(paths: &[PathBuf]) -> Result<Vec<ShardFile>, Fault> {
    let mut shards = Vec::new();
    for path in paths {
        let mut found = expand(path)?;
        found.sort_by(|a, b| natural_order(&a.name, &b.name));
        shards.append(&mut found);
    }
    let real_paths: Vec<_> = shards.iter().map(|shard| real_path(&shard.path)).collect();
    refuse_repeats(&shards, &real_paths)?;
    let names_clash = shards.iter().map(|shard| &shard.name).collect::<HashSet<_>>().len() < shards.len();
    if names_clash || shards.iter().map(columns_above_name).collect::<HashSet<_>>().len() > 1 {
        name_from_common_folder(&mut shards);
    }
    Ok(shards)
}

fn expand(path: &Path) -> Result<Vec<ShardFile>, Fault> {
    let mut files = Vec::new();
    let root = match fs::metadata(path) {
        Ok(metadata) if metadata.is_dir() => {
            walk(path, &mut Vec::new(), &mut files)?;
            path.to_owned()
        }
        Ok(_) => {
            files.push(path.to_owned());
            path.parent().unwrap_or(path).to_owned()
        }
        Err(_) if is_glob(path) => match_glob(path, &mut files)?,
        Err(error) => return Err(inaccessible(path, error)),
    };
    if files.is_empty() {
        return Err(
            bad_input("no shard found; hidden files and names that start with `_` do not count").at(label(path))
        );
    }
    let shard = |path: PathBuf| ShardFile { label: label(&path), name: name_below(&root, &path), path };
    Ok(files.into_iter().map(shard).collect())
}

fn is_glob(path: &Path) -> bool {
    path.to_str().is_some_and(|text| text.contains(['*', '?', '[']))
}

/// Collects what `pattern` matches, and returns the folder that stands before its first wildcard.
fn match_glob(pattern: &Path, files: &mut Vec<PathBuf>) -> Result<PathBuf, Fault> {
    let root: PathBuf = pattern.components().take_while(|part| !is_glob(part.as_ref())).collect();
    let matches = glob::glob(&pattern.to_string_lossy())
        .map_err(|error| bad_input(format!("neither a file nor a valid glob: {}", error.msg)).at(label(pattern)))?;
    for found in matches {
        let path = found.map_err(|error| inaccessible(error.path(), error.error().kind().into()))?;
        if !name_below(&root, &path).split('/').any(is_no_shard) {
            visit(path, &mut Vec::new(), files)?;
        }
    }
    // `**` matches a folder and the folders inside it too.
    files.sort();
    files.dedup();
    Ok(root)
}

fn visit(path: PathBuf, ancestors: &mut Vec<PathBuf>, files: &mut Vec<PathBuf>) -> Result<(), Fault> {
    if fs::metadata(&path).map_err(|error| inaccessible(&path, error))?.is_dir() {
        return walk(&path, ancestors, files);
    }
    files.push(path);
    Ok(())
}

fn walk(folder: &Path, ancestors: &mut Vec<PathBuf>, files: &mut Vec<PathBuf>) -> Result<(), Fault> {
    let real = real_path(folder);
    if ancestors.contains(&real) {
        return Err(bad_input("a link back to a folder above it; remove it, or name the files").at(label(folder)));
    }
    ancestors.push(real);
    for entry in fs::read_dir(folder).map_err(|error| inaccessible(folder, error))? {
        let entry = entry.map_err(|error| inaccessible(folder, error))?;
        let name = entry.file_name();
        if name == "_delta_log" || name == ".hoodie" {
            let cause =
                "a Delta Lake or Hudi table, whose files may hold deleted rows; export it, or name its live files";
            return Err(bad_input(cause).at(label(folder)));
        }
        if !is_no_shard(&name.to_string_lossy()) {
            visit(entry.path(), ancestors, files)?;
        }
    }
    ancestors.pop();
    Ok(())
}

/// Whether a name is that of a hidden file, a marker, or something else that is known to lie beside data.
pub fn is_no_shard(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.starts_with("~$")
        || [".crc", ".md", "_$folder$"].iter().any(|end| name.ends_with(end))
        || ["readme", "license", "thumbs.db", "desktop.ini"].contains(&name.trim_end_matches(".txt"))
}

fn refuse_repeats(shards: &[ShardFile], real_paths: &[PathBuf]) -> Result<(), Fault> {
    let mut seen = HashMap::new();
    for (shard, real) in shards.iter().zip(real_paths) {
        if let Some(first) = seen.insert(real, &shard.label) {
            let cause = format!("already listed as {first}, so its rows would count twice; give each file once");
            return Err(bad_input(cause).at(&shard.label));
        }
    }
    Ok(())
}

/// The `column=value` folders that a result under the shard's name would lose.
fn columns_above_name(shard: &ShardFile) -> Vec<&str> {
    let above = shard.path.iter().rev().skip(shard.name.split('/').count());
    above.filter_map(|folder| folder.to_str()).filter(|folder| folder.contains('=')).collect()
}

/// Tells `a/part.csv` from `b/part.csv` by naming every shard from the deepest folder that holds them all.
fn name_from_common_folder(shards: &mut [ShardFile]) {
    let located = |shard: &ShardFile| {
        let folder = shard.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        real_path(folder).join(shard.path.file_name().unwrap_or_default())
    };
    let paths: Vec<_> = shards.iter().map(located).collect();
    let common = paths[0].ancestors().skip(1).find(|folder| paths.iter().all(|path| path.starts_with(folder)));
    for (shard, path) in shards.iter_mut().zip(&paths) {
        shard.name = name_below(common.unwrap_or(Path::new("")), path);
    }
}

fn name_below(root: &Path, path: &Path) -> String {
    let is_name = |part: &Component| matches!(part, Component::Normal(_));
    let below = path.components().filter(is_name).skip(root.components().filter(is_name).count());
    // Escapes keep two names apart even where they are not UTF-8.
    let text = |part: Component| {
        let name = part.as_os_str();
        name.to_str().map_or_else(|| name.as_encoded_bytes().escape_ascii().to_string().replace("\\x", "%"), Into::into)
    };
    below.map(text).collect::<Vec<_>>().join("/")
}

/// A pipe has no canonical path, and stands for itself.
fn real_path(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

fn label(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

fn inaccessible(path: &Path, error: io::Error) -> Fault {
    let fault = match error.kind() {
        io::ErrorKind::NotFound if path.to_string_lossy().contains("://") => {
            bad_input("only local files can be read; download or mount it, or run a worker where it lies")
        }
        io::ErrorKind::NotFound => bad_input("no such file or directory"),
        _ => unreadable(error),
    };
    fault.at(label(path))
}
