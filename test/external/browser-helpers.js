/* What the browser tests share: one Chromium for each file, and pages that must stay clean. */
import { execSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { eventually } from '../helpers/server.js';

const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-quic'];

/** The console's pause between polls. */
const POLL_MS = 1000;

export const PHONE = { viewport: { width: 360, height: 800 } };

let browser;

export function useBrowser() {
  beforeAll(async () => {
    const executablePath = execSync('command -v chromium').toString().trim();
    browser = await chromium.launch({ executablePath, args: QUIET });
  });
  afterAll(() => browser?.close());
}

/** A page that may load nothing from elsewhere, and may have no script or policy error. */
export async function open(url, options, prepare) {
  const page = await browser.newPage(options);
  const problems = [];
  const isOutside = ({ origin }) => origin !== new URL(url).origin;
  await page.route(isOutside, (route) => problems.push(route.request().url()) && route.abort());
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => {
    const isFailedCall = message.location().url.includes('/v1/');
    if (message.type() === 'error' && !isFailedCall) problems.push(message.text());
  });
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await prepare?.(page);
  await page.goto(url);
  return page;
}

/** Runs in the page. It keeps `isResting` true while the console is between two polls. */
function watchPolls(pollMs) {
  const { setTimeout } = window;
  window.setTimeout = (callback, ms) => {
    if (ms !== pollMs) return setTimeout(callback, ms);
    window.isResting = true;
    return setTimeout(() => {
      window.isResting = false;
      callback();
    }, ms);
  };
}

const pollEnds = (page) =>
  eventually(async () => expect(await page.evaluate(() => window.isResting)).toBe(true));

/**
 * The console, after its first poll, with a clock that stands still. It polls only in `refresh`,
 * and none of its time limits can run out on a busy machine.
 */
export async function openConsole(url, options, prepare) {
  const page = await open(url, { timezoneId: 'UTC', ...options }, async (blank) => {
    await blank.clock.install({ time: new Date('2030-01-01T00:00:00Z') });
    await blank.clock.pauseAt(new Date('2030-01-01T12:00:00Z'));
    await blank.addInitScript(watchPolls, POLL_MS);
    await prepare?.(blank);
  });
  await pollEnds(page);
  return page;
}

/** Lets the console poll, and waits until it has drawn the outcome. */
export async function refresh(page, times = 1) {
  for (let done = 0; done < times; done++) {
    await page.clock.runFor(POLL_MS);
    await pollEnds(page);
  }
}

/** Holds back the server's next answer to a matching URL, until `release` is called. */
export async function holdAnswer(page, pattern) {
  let release, onHeld;
  const released = new Promise((resolve) => (release = resolve));
  const held = new Promise((resolve) => (onHeld = resolve));
  const hold = async (route) => {
    const response = await route.fetch();
    onHeld(route.request());
    await released;
    await route.fulfill({ response });
  };
  await page.route(pattern, hold, { times: 1 });
  return {
    held,
    async release() {
      const request = await held;
      release();
      await (await request.response()).finished();
      // A later call of the page's own ends after the page has handled the held answer.
      await page.evaluate(() => fetch('healthz').then((response) => response.text()));
    },
  };
}

export const shows = (locator, text) =>
  eventually(async () => expect(await locator.innerText()).toMatch(text));

export const overflows = (page) =>
  page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

/** The texts on the page whose contrast is under 4.5 to 1, which is WCAG's level AA. */
export function faintTexts(page) {
  return page.evaluate(() => {
    const pen = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
    const luminanceOf = (layers) => {
      for (const color of ['#fff', ...layers]) {
        pen.fillStyle = color;
        pen.fillRect(0, 0, 1, 1);
      }
      const [red, green, blue] = Array.from(pen.getImageData(0, 0, 1, 1).data, (value) =>
        value <= 10 ? value / 255 / 12.92 : ((value / 255 + 0.055) / 1.055) ** 2.4,
      );
      return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
    };
    const behind = (element) =>
      element ? [...behind(element.parentElement), getComputedStyle(element).backgroundColor] : [];
    const hasText = ({ childNodes }) => [...childNodes].some(({ data }) => data?.trim());
    return [...document.body.querySelectorAll('*')]
      .filter((element) => hasText(element) && element.checkVisibility())
      .filter((element) => {
        const layers = behind(element);
        const text = luminanceOf([...layers, getComputedStyle(element).color]);
        const ratio = text / luminanceOf(layers);
        return Math.max(ratio, 1 / ratio) < 4.5;
      })
      .map((element) => element.textContent);
  });
}

/** The side, in pixels, of a square in a map of the heap. */
export const squareSize = (map) =>
  map.evaluate((svg) => (10 * svg.getBoundingClientRect().width) / svg.viewBox.baseVal.width);
