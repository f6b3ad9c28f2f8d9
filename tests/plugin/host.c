// Loads the plug-in, and counts the calls of glibc's allocator on its real-time thread.
//
//   host PLUGIN prepared|unprepared OTHER...   prints a line of counts for each stage
//   host PLUGIN relay                          runs the plug-in's coroutine
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t), __libc_free(void *);

// An executable's own thread-locals need no memory. The loader calls these functions too.
static __thread int allocations, frees;

void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return allocations++, __libc_realloc(block, size); }
int posix_memalign(void **block, size_t alignment, size_t size) {
    allocations++;
    return (*block = __libc_memalign(alignment, size)) ? 0 : 12 /* ENOMEM */;
}
void free(void *block) {
    frees += block != NULL;
    __libc_free(block);
}

static void *loaded(void *result) {
    if (!result) {
        fprintf(stderr, "%s\n", dlerror());
        exit(1);
    }
    return result;
}

static void *queue;
static void (*plugin_prepare)(void *);
static bool (*plugin_process)(void *);
static int (*other_use)(void);

static void prepare(const char *unused) { (void)unused, plugin_prepare(queue); }
static void use_other(const char *unused) { (void)unused, other_use(); }
static void process(const char *stage) {
    allocations = frees = 0;
    if (!plugin_process(queue)) abort();
    printf("%s %d %d\n", stage, allocations, frees);
}

// The two threads take turns, so every run is the same.
static sem_t start, done;
static void (*job)(const char *);
static const char *argument;

static void *real_time_thread(void *unused) {
    (void)unused;
    for (;;) {
        sem_wait(&start);
        job(argument);
        sem_post(&done);
    }
    return NULL;
}

static void on_real_time_thread(void (*next)(const char *), const char *stage) {
    job = next, argument = stage;
    sem_post(&start);
    sem_wait(&done);
}

int main(int count, char **arguments) {
    if (count < 3) return 2;
    void *plugin = loaded(dlopen(arguments[1], RTLD_NOW));
    if (!strcmp(arguments[2], "relay")) {
        bool (*relay)(void) = loaded(dlsym(plugin, "plugin_relay"));
        return !relay();
    }
    if (count < 5) return 2;
    void *(*plugin_new)(void) = loaded(dlsym(plugin, "plugin_new"));
    plugin_prepare = loaded(dlsym(plugin, "plugin_prepare"));
    plugin_process = loaded(dlsym(plugin, "plugin_process"));
    queue = plugin_new();

    pthread_t thread;
    if (sem_init(&start, 0, 0) || sem_init(&done, 0, 0)) abort();
    if (pthread_create(&thread, NULL, real_time_thread, NULL)) abort();
    if (!strcmp(arguments[2], "prepared")) on_real_time_thread(prepare, NULL);
    on_real_time_thread(process, "first");
    on_real_time_thread(process, "steady");

    void *used = loaded(dlopen(arguments[3], RTLD_NOW));
    on_real_time_thread(process, "one-loaded");

    void *unused = NULL;
    for (int i = 4; i < count; i++) unused = loaded(dlopen(arguments[i], RTLD_NOW));
    on_real_time_thread(process, "many-loaded");

    dlclose(unused);
    on_real_time_thread(process, "unused-unloaded");

    other_use = loaded(dlsym(used, "other_use"));
    on_real_time_thread(use_other, NULL);
    dlclose(used);
    on_real_time_thread(process, "used-unloaded");
    on_real_time_thread(process, "steady-again");
    return 0;
}
