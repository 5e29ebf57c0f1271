// The commands that write to files what the controls have set.

function commandLine(words) {
  const quoted = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  return words.map(String).map(quoted).join(" ");
}

// A source goes by its name, unless an option's own punctuation is in it.
function sourceWord(name, index) {
  return Number(name) === index + 1 || /[,=]|^\s|\s$/.test(name) ? index + 1 : name;
}

// `mix` has each source's gain in dB, or null where it is left out.
function mixWords(names, mix) {
  const named = (flag, isWanted) => names.flatMap((name, i) => (isWanted(mix[i]) ? [flag, sourceWord(name, i)] : []));
  const [kept, removed] = [named("--keep", (gain) => gain !== null), named("--remove", (gain) => gain === null)];
  const gains = names.flatMap((name, i) => (mix[i] ? ["--gain", `${sourceWord(name, i)}=${mix[i]}`] : []));
  const shorter = kept.length < removed.length ? kept : removed;
  return [...(removed.length ? shorter : ["--mix"]), ...gains];
}

// `groups` maps names to sources, and `gains` is a list of [name, decibels].
function groupWords(groups, gains) {
  const words = [];
  for (const [name, members] of groups) {
    const listed = members.map((source) => sourceWord(source.name, source.index));
    if (members.some((source) => source.group)) words.push("--group", `${name}=${listed}`);
  }
  for (const [name, decibels] of gains) if (decibels) words.push("--gain", `${name}=${decibels}`);
  return words;
}
