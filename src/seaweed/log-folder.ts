/** Contains a folder for each day, with a file for each minute and filer. */
export const LOG_FOLDER = '/topics/.system/log';
