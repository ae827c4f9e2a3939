/* The least time that a call into a shared library can take.
 * It has the signature of carq_decide. */
typedef struct {
    int mode;
    double power_db;
} choice;

choice empty_decide(void *controller, double snr_db) {
    (void)controller;
    return (choice){0, snr_db};
}
