# Writes a flight recorder's frames to a file, atomically.

from libc.errno cimport EINVAL, errno
from libc.stdio cimport FILE, fclose, fopen, fwrite, remove, rename
from libc.stdlib cimport free, malloc
from libc.string cimport strcat, strcpy, strlen

from kernel.recorder cimport Recorder, write_frames


cdef inline int save_frames(const Recorder* recorder, const char* path) noexcept nogil:
    """Returns 0, or -1 with errno set."""
    if recorder == NULL or path == NULL:
        (&errno)[0] = EINVAL
        return -1
    cdef size_t size = write_frames(recorder, NULL, 0)
    # One buffer holds the text, and then the name of the temporary file.
    cdef char* text = <char*>malloc(size + strlen(path) + strlen(".part") + 1)
    if text == NULL:
        return -1
    write_frames(recorder, text, size)
    cdef char* draft = strcat(strcpy(text + size, path), ".part")
    cdef bint saved = write_whole(draft, text, size) and rename(draft, path) == 0
    cdef int cause = errno
    if not saved:
        remove(draft)
    free(text)
    (&errno)[0] = cause
    return 0 if saved else -1


cdef inline bint write_whole(const char* path, const char* text, size_t size) noexcept nogil:
    cdef FILE* file = fopen(path, "wb")
    if file == NULL:
        return False
    cdef bint written = fwrite(text, 1, size, file) == size
    return fclose(file) == 0 and written
