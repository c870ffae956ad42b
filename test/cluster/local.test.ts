import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { WORKLOAD_PATH } from '../../src/tools/workload/workload.js';
import { PACKAGE_ROOT, SIMGPU_DIR } from '../../src/system/native/paths.js';
import { CLI, run, scratchDir, start, waitFor } from '../support/processes.js';

const UNIT = join(PACKAGE_ROOT, 'deploy/systemd/gpubaton.service');
const LIBRARY = '/opt/gpubaton/lib/libgpubaton.so';
const JOB = `${WORKLOAD_PATH} --memory 1Gi --steps 1 --kernel-ms 1`;

/** The first process of a machine whose /run is empty, and whose changes to /etc, /opt and /usr are its own. */
const BOOT = `
  mount -t tmpfs none /run
  for dir in etc opt usr; do
    mkdir -p /run/layers/$dir/upper /run/layers/$dir/work
    mount -t overlay none -o lowerdir=/$dir,upperdir=/run/layers/$dir/upper,workdir=/run/layers/$dir/work /$dir
  done
  ln -sf ${CLI} /usr/local/bin/gpubaton
  ${/^ExecStart=(.*)$/m.exec(readFileSync(UNIT, 'utf8'))[1]} &
  echo $! > /run/daemon.pid
  wait`;

const scratch = scratchDir();
let host, env, enter;

beforeAll(async () => {
  const gpus = await createSimulatedGpus({ directory: scratch, gpus: [{ model: 'T4', memory: 16 * GiB }], speed: 50 });
  symlinkSync(process.execPath, join(scratch, 'node'));
  env = {
    ...gpus.env,
    PATH: `/usr/local/bin:${scratch}:/usr/sbin:/usr/bin:/sbin:/bin`,
    GPUBATON_SOCKET_DIR: undefined,
    NODE_NAME: undefined,
  };
  host = start('unshare', ['--mount', '--net', '--pid', '--mount-proc', '--kill-child', 'sh', '-ec', BOOT], { env });
  await waitFor(() => host.stderr.includes('"listening"') || host.child.exitCode !== null);
  expect(host.stderr).toContain('"listening"');
  const namespaces = `/proc/${host.child.pid}/ns`;
  enter = [`--mount=${namespaces}/mnt`, `--net=${namespaces}/net`, `--pid=${namespaces}/pid_for_children`];
});

async function shell(script) {
  const { code, stdout, stderr } = await run('nsenter', [...enter, 'sh', '-ec', script], { env });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

const status = async () => JSON.parse(await shell('gpubaton status -o json'));

async function expectScheduled(script) {
  const before = (await status()).history.length;
  expect(JSON.parse(await shell(script)).outcome).toBe('ok');
  await waitFor(async () => (await status()).history.length > before);
}

/** What `docker run` makes: other namespaces, another user, and a root with only the driver and these mounts. */
function container(library, socketDir) {
  const script = join(scratch, 'container.sh');
  writeFileSync(
    script,
    `root=$(mktemp -d -p /run); mount -t tmpfs none $root
    bind() { mkdir -p $root$1; mount --rbind $1 $root$1; }
    for dir in /usr /lib /lib64 /dev /proc ${SIMGPU_DIR} ${scratch}; do [ ! -e $dir ] || bind $dir; done
    chmod -R a+rwX ${scratch}
    touch $root/preload.so; mount --bind -o ro ${library} $root/preload.so
    mkdir -p $root${socketDir}; mount --bind -o ro ${socketDir} $root${socketDir}
    chroot --userspec=1234:1234 $root /usr/bin/env LD_PRELOAD=/preload.so ${JOB}`,
  );
  return `unshare --mount --net --pid --fork --mount-proc sh -e ${script}`;
}

test('systemd finds no fault in the unit', async () => {
  expect(await shell(`systemd-analyze verify ${UNIT}`)).toBe('');
});

describe('a program is scheduled', () => {
  test('by LD_PRELOAD', () => expectScheduled(`LD_PRELOAD=${LIBRARY} ${JOB}`));

  test("by LD_PRELOAD, under nvshare's bare name", () =>
    expectScheduled(`ln -sf ${LIBRARY} /usr/lib/libnvshare.so; LD_PRELOAD=libnvshare.so ${JOB}`));

  test('in a container with two mounts', () => expectScheduled(container(LIBRARY, '/run/gpubaton')));

  test("in a container with nvshare's two mounts", async () => {
    await shell(`ln -sf ${LIBRARY} /usr/local/lib/libnvshare.so`);
    await expectScheduled(container('/usr/local/lib/libnvshare.so', '/var/run/nvshare'));
  });

  test('by /etc/ld.so.preload, which harms no other program', async () => {
    await shell(`echo ${LIBRARY} >> /etc/ld.so.preload`);
    await expectScheduled(JOB);
    await shell('rm /etc/ld.so.preload');
  });
});

describe('a control frame whose sender ended before it was accepted', () => {
  const SEND = `const frame = Buffer.alloc(537); frame[0] = 8; frame.write(process.argv[1], 517);
    require("net").connect("/run/nvshare/scheduler.sock").end(frame, () => process.exit())`;
  const send = (seconds, wrapper = '') =>
    shell(`pid=$(cat /run/daemon.pid); kill -STOP $pid; ${wrapper} node -e '${SEND}' ${seconds}; kill -CONT $pid`);

  async function expectIgnored(cause) {
    await waitFor(() => host.stderr.includes(cause));
    expect((await status()).settings.quantumMs).toBe(7000);
  }

  test("is obeyed from the daemon's network namespace", async () => {
    await send(7);
    await waitFor(async () => (await status()).settings.quantumMs === 7000);
  });

  test('is ignored from another', async () => {
    await send(8, 'unshare --net');
    await expectIgnored("was outside the daemon's network namespace");
  });

  test("is ignored while a pod is in the daemon's", async () => {
    const pod = '/kubepods/pod00000000-0000-4000-8000-000000000001/a';
    await shell(`sleep 600 >/dev/null 2>&1 & echo 0::${pod} > /run/cgroup; mount --bind /run/cgroup /proc/$!/cgroup`);
    const cause = "a pod shares the daemon's network namespace";
    // The daemon complains only once in a while.
    await waitFor(() => send(9).then(() => host.stderr.includes(cause)), { intervalMs: 1000 });
    await expectIgnored(cause);
  });
});
