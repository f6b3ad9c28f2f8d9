// Unloads the plug-in, or loads two copies of it.
//
//   loader unload PLUGIN CALLS           prints whether a live thread with so many calls keeps it loaded
//   loader share PLUGIN COPY MAKE CALL   gives the queue from the plug-in's MAKE to the copy's CALL
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *loaded(void *result) {
    if (!result) {
        fprintf(stderr, "%s\n", dlerror());
        exit(1);
    }
    return result;
}

static void *use_and_unload(void *arguments) {
    const char *path = ((char **)arguments)[2], *calls = ((char **)arguments)[3];
    void *plugin = loaded(dlopen(path, RTLD_NOW));
    bool (*use)(uint64_t) = loaded(dlsym(plugin, "plugin_use"));
    if (!use(strtoull(calls, NULL, 10)) || dlclose(plugin)) abort();
    void *left = dlopen(path, RTLD_NOW | RTLD_NOLOAD);
    puts(left ? "loaded" : "unloaded");
    if (left && dlclose(left)) abort();
    return NULL;
}

// The thread's exit must not run code that has gone.
static int unload(char **arguments) {
    pthread_t thread;
    return pthread_create(&thread, NULL, use_and_unload, arguments) || pthread_join(thread, NULL);
}

static int share(char **arguments) {
    void *plugin = loaded(dlopen(arguments[2], RTLD_NOW));
    void *copy = loaded(dlopen(arguments[3], RTLD_NOW));
    void *(*make)(void) = loaded(dlsym(plugin, arguments[4]));
    void *(*make_in_copy)(void) = loaded(dlsym(copy, "plugin_new"));
    void (*call)(void *) = loaded(dlsym(copy, arguments[5]));
    // The thread then has a record with the same number in each copy.
    call(make_in_copy());
    call(make());
    return 0;
}

int main(int count, char **arguments) {
    if (count == 4 && !strcmp(arguments[1], "unload")) return unload(arguments);
    if (count == 6 && !strcmp(arguments[1], "share")) return share(arguments);
    return 2;
}
