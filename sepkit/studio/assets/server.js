// Talking to sepkit, and telling the user what it says.

const POLL_MILLISECONDS = 25;
const LOWEST_PLAYED_RATE = 3000;
const GONE = "the studio has stopped; start it again with sepkit studio";

async function ask(path, options) {
  const response = await fetch(path, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error(GONE);
  });
  if (response.status === 403) throw new Error(GONE);
  return response;
}

async function askJson(path, options) {
  const answer = await (await ask(path, options)).json();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

const askBytes = async (path, signal) => (await ask(path, { signal })).arrayBuffer();
const act = (action, given = {}) => askJson(`do/${action}`, { method: "POST", body: JSON.stringify(given) });

function tell(text, kind) {
  if ([...byId("told").querySelectorAll("span")].some((told) => told.textContent === text)) return;
  const [message, close] = [element("div", `message ${kind}`), element("button", "", "OK")];
  close.onclick = () => message.remove();
  message.append(element("span", "", text), close);
  byId("told").append(message);
}

function showProgress(stage, share, cancel) {
  const bar = byId("progress").querySelector("progress");
  byId("progress").hidden = !stage;
  byId("stage-name").textContent = `${stage}…`;
  share ? (bar.value = share) : bar.removeAttribute("value");
  byId("cancel").onclick = cancel;
}

// Gives the number by which the server knows the file.
async function upload(file, limitGib) {
  if (file.size > limitGib * 2 ** 30) {
    throw new Error(`${file.name} is over the limit of ${limitGib} GiB; open it with sepkit studio FILE`);
  }
  await file.slice(0, 1).arrayBuffer().catch(() => {
    throw new Error(`${file.name} cannot be read; if it is a folder, drop the files in it`);
  });
  const stop = new AbortController();
  showProgress(`opening ${file.name}`, 0, () => stop.abort());
  const options = { method: "PUT", body: file, signal: stop.signal };
  return (await askJson(`upload?name=${encodeURIComponent(file.name)}`, options)).upload;
}

// Waits for the server's work to end, and gives all that it then knows.
async function followWork() {
  for (;;) {
    const facts = await askJson("state");
    if (!facts.job?.is_running) {
      for (const note of facts.job?.notes ?? []) tell(note, "note");
      if (facts.job?.error) tell(facts.job.error, "error");
      return facts;
    }
    showProgress(facts.job.is_cancelled ? "cancelling" : facts.job.stage, facts.job.share, () => act("cancel"));
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}

// A state's sound, as a player wants it: the original, and then the result or its stems.
function chunksOf(state) {
  const KEPT = 6;
  const [kept, channels] = [new Map(), state.channels === 2 ? 2 : 1];
  const length = state.chunk_seconds * state.sr;
  const load = async (index) => {
    if (state.sr < LOWEST_PLAYED_RATE) throw new Error(`a browser cannot play a sample rate of ${state.sr} Hz; download the result to hear it`);
    const samples = new Float32Array(await askBytes(`sound/${state.sound}/${index}`));
    return Array.from({ length: samples.length / length / channels }, (_, track) => {
      const buffer = new AudioBuffer({ length, sampleRate: state.sr, numberOfChannels: channels });
      for (let c = 0; c < channels; c++) buffer.copyToChannel(samples.subarray((track * channels + c) * length), c);
      return buffer;
    });
  };
  return (index) => {
    if (!kept.has(index)) kept.set(index, load(index));
    if (kept.size > KEPT) kept.delete(kept.keys().next().value);
    return kept.get(index) ?? load(index);
  };
}
