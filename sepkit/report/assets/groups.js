// Groups of sources, and the command that writes them to files.

// A Map from each group's name to its sources. Once there is a group, the others make "rest".
function grouped(sources) {
  const groups = new Map();
  const add = (name, source) => groups.set(name, [...(groups.get(name) ?? []), source]);
  for (const source of sources) if (source.group) add(source.group, source);
  for (const source of groups.size ? sources : []) if (!source.group) add("rest", source);
  return groups;
}

function shellWord(text) {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function memberWord({ name, number }) {
  return Number(name) === number || /,|^\s|\s$/.test(name) ? number : name;
}

// `gains` is a list of [name, decibels]. Returns "" when there is nothing to change.
function remixCommand(folder, groups, gains) {
  const words = [];
  for (const [name, members] of groups) {
    if (members.some((source) => source.group)) words.push("--group", `${name}=${members.map(memberWord)}`);
  }
  for (const [name, decibels] of gains) if (decibels) words.push("--gain", `${name}=${decibels}`);
  const path = folder.startsWith("-") ? `./${folder}` : folder;
  return words.length ? ["sepkit", "remix", path, ...words].map(shellWord).join(" ") : "";
}
