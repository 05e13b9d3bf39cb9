// Runs in the browser: applies the filter while it is typed, and refreshes the figures in place.
const view = document.querySelector('#view');
const offline = document.querySelector('#offline');
const { uri, refresh } = document.body.dataset;
const keyOf = (box) => `${box.form.dataset.proxy}/${box.value}`;
const serverBoxes = () => [...document.querySelectorAll('input[name=s]')];
let latest;

async function load(url) {
  latest?.abort();
  const own = (latest = new AbortController());
  try {
    // A URL may not carry credentials here, as the page's own address might.
    const response = await fetch(new URL(url, location.origin), { signal: own.signal });
    const main = new DOMParser().parseFromString(await response.text(), 'text/html').querySelector('main');
    if (!main) throw new Error(`status ${response.status}`);
    const ticked = new Set(
      serverBoxes()
        .filter((box) => box.checked)
        .map(keyOf),
    );
    document.querySelector('main').replaceWith(main);
    for (const box of serverBoxes()) box.checked = ticked.has(keyOf(box));
    offline.hidden = true;
  } catch {
    if (!own.signal.aborted) offline.hidden = false;
  }
  if (latest === own) latest = undefined;
}

const here = () => (location.pathname + location.search).replace(/;st=\w+/, '');

function applyView(event) {
  if (event.type === 'submit') event.preventDefault();
  const options = [...new FormData(view)]
    .filter(([, value]) => value !== '')
    .map(([name, value]) => (name === 'scope' ? `;scope=${encodeURIComponent(value)}` : `;${name}`));
  history.replaceState(null, '', location.origin + uri + options.join(''));
  void load(here());
}

view.addEventListener('input', applyView);
view.addEventListener('submit', applyView);

if (Number(refresh) > 0) {
  setInterval(
    () => {
      const busy = latest || document.hidden || document.querySelector('details[open]');
      if (!busy && !view.elements.norefresh.checked) void load(here());
    },
    Number(refresh) * 1000,
  );
}
