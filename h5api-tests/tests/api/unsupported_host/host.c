/* Just enough of a libhdf5 to give a version and to load a plugin. */

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

int H5get_libversion(unsigned *major, unsigned *minor, unsigned *release)
{
    return sscanf(getenv("VERSION"), "%u.%u.%u", major, minor, release) == 3 ? 0 : -1;
}

/* Succeeds if the plugin declines to be one. A real host asks on every search of its plugin path. */
int main(int argc, char **argv)
{
    enum { H5PL_TYPE_VOL = 1 };
    void *plugin = dlopen(argv[argc - 1], RTLD_NOW);
    for (int search = 0; plugin && search < 3; search++) {
        int (*get_type)(void)         = (int (*)(void))dlsym(plugin, "H5PLget_plugin_type");
        const void *(*get_info)(void) = (const void *(*)(void))dlsym(plugin, "H5PLget_plugin_info");
        if (get_type() == H5PL_TYPE_VOL || !get_info())
            return 1;
    }
    return !plugin;
}
