// Uses memory in the way that its first argument names, and holds it until the file `stop` exists.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t size;

static void hold(void) {
  if (write(1, "holding\n", 8) != 8) _exit(2);
  while (access("stop", F_OK) != 0) usleep(20000);
}

static char *map(int protection, int flags, int file) {
  char *memory = mmap(NULL, size, protection, flags, file, 0);
  if (memory == MAP_FAILED) perror("mmap"), exit(2);
  return memory;
}

static char *fill(int flags, int file) { return memset(map(PROT_READ | PROT_WRITE, flags, file), 1, size); }
static char *fill_own(void) { return fill(MAP_PRIVATE | MAP_ANONYMOUS, -1); }

static void read_all(volatile char *memory) {
  for (size_t at = 0; at < size; at += 4096) (void)memory[at];
}

static void *fill_and_hold(void *unused) {
  (void)unused;
  fill_own();
  hold();
  exit(0);
}

static void in_workers(char *memory, int writes) {
  for (int worker = 0; worker < 4; worker++) {
    if (fork() != 0) continue;
    if (writes) memset(memory, 2, size);
    read_all(memory);
    while (access("stop", F_OK) != 0) usleep(20000);
    _exit(0);
  }
}

int main(int count, char **words) {
  if (count < 3) return 2;
  size = (size_t)atoi(words[2]) << 20;
  int file = count > 3 ? open(words[3], O_RDWR) : -1;
#define IS(name) (strcmp(words[1], name) == 0)
  if (IS("own")) fill_own();
  else if (IS("untouched")) map(PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  else if (IS("read-file")) read_all(map(PROT_READ, MAP_SHARED, file));
  else if (IS("write-file")) fill(MAP_SHARED, file);
  else if (IS("change-copy")) fill(MAP_PRIVATE, file);
  else if (IS("shared")) fill(MAP_SHARED | MAP_ANONYMOUS, -1);
  else if (IS("workers")) in_workers(fill_own(), 0);
  else if (IS("writing-workers")) in_workers(fill_own(), 1);
  else if (IS("sharing-workers")) in_workers(fill(MAP_SHARED | MAP_ANONYMOUS, -1), 1);
  else if (IS("given-back")) {
    for (int round = 0; round < 4; round++) madvise(fill_own(), size, MADV_FREE);
  } else if (IS("vfork")) {
    fill_own();
    if (vfork() == 0) hold(), _exit(0);
  } else if (IS("thread")) {
    pthread_t thread;
    pthread_create(&thread, NULL, fill_and_hold, NULL);
    pthread_exit(NULL);
  } else return 2;
  hold();
  while (wait(NULL) > 0) continue;
  return 0;
}
